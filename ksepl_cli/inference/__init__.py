"""Statistics that know nothing of how a fit was made: standard errors, identifiability, lack of fit and the verdict.

Every batch method returns a ``Fit`` (fit.py), and ``diagnose`` (diagnosis.py) turns that into a verdict.
"""
