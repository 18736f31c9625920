"""The tests for bad samples, sensors and snapshots, none of which needs a model.

Throughout, ``size`` is about the standard deviation of the field, as it would be without its outliers.
"""
