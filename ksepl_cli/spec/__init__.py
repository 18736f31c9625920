"""Configs: their models, YAML loading and overrides."""
