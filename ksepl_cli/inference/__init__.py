"""What a fit is worth, whichever estimator made it: error bars, and the findings that a verdict rests on."""
