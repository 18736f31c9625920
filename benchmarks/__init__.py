"""Measurements of speed, memory and accuracy. Run each from the project's root: `python -m benchmarks.NAME`."""
