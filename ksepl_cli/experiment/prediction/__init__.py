"""The fitted fields of a stored run on a regular grid, with gaps and unobserved fields filled in."""
