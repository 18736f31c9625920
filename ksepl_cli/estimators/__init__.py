"""Observations in, state and coefficients out. Nothing here sees the truth."""
