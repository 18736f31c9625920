"""What a fit is worth, whichever estimator made it: the noise, error bars, and the findings that a verdict rests on."""
