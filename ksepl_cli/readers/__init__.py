"""Users' files, turned into one tidy record."""
