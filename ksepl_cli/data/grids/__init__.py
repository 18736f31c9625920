"""A field over time and space, from the arrays of a file.

Three questions are answered in turn, each by a short list of rules in the order of their evidence: which array is the
field (``fields``), which is each axis (``axes``), and along which dimension each axis lies (``orientation``). Where two
readings remain, the error names the flag that settles it. ``assembly`` then builds the records.
"""
