"""The spectral method: periodic data, fitted by an estimator that follows the observations in time."""
