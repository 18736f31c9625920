"""Which array or column plays which part.

The evidence counts in this order: the user's flags, the file's own structure, names, and shapes last. Where two
readings remain, the error names the flag that settles it.
"""
