"""Timed observations, from a simulated truth or from a record."""
