"""The one place for time: stamps, dates, zones, dates saved as numbers, and clocks that wrap.

A reading is taken only where the data leaves no other. Otherwise the error says how to settle it.
"""
