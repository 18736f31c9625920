"""The sizes and probabilities that all the diagnostics share."""

import math

# A fit is put to dozens of tests, and chance should trip none of them. So each asks for four standard errors.
SIGNIFICANT = 4.0
FALSE_ALARM = math.erfc(SIGNIFICANT / math.sqrt(2)) / 2  # the probability of that, on one side: 3e-5

# Residuals below this share of the data's change are negligible, whatever their pattern. The solver that made a clean
# file leaves patterns of about this size, which are no fault of the model.
EXACT = 1e-4

# Of the data's size. With smaller residuals there is no noise for the state to follow, and a refit would measure its
# own numerical errors.
NOISELESS = 2e-5

# One RMS residual is plainly worse than another, or than the noise, if it is this many times as large.
PLAINLY_WORSE = 1.5

# Of the data's variance. Measurement errors that are not independent seldom come to more, but a failed search does.
LARGE = 0.05

# Offsets, a term or a sensor are named only if they would explain this share of what independent noise does not. Each
# explains some share of autocorrelated noise too, and would then be advice that does not help.
MOSTLY = 0.75

MEDIAN_OF_NORMAL = 0.6745  # the median size of a normal variable, in standard deviations
TINY = 1e-300  # keeps a quotient or a logarithm finite
