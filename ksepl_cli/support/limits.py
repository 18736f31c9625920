"""Sizes past which input is refused. Each is far above real use; docs/configs.md lists them for users."""

GRID_POINTS = 2**20
STEPS = 10**10
SWEEP_CASES = 10_000
TERMS = 32
TERM_DEGREE = 8
DERIVATIVE_ORDER = 12
EXPRESSION_LENGTH = 4_000
EXPRESSION_DEPTH = 200
YAML_BYTES = 2**20
YAML_DEPTH = 20
YAML_NODES = 100_000  # counted with every alias written out
ARRAY_VALUES = 2**26  # in one array of a data file, by its declared shape
TEXT_BYTES = 2**30
LINE_CHARACTERS = 2**25
SENSORS = 2_048
SENSOR_MATRIX = 2**24  # sensors times grid points: a point observer is a dense matrix
KALMAN_POINTS = 4_096  # the filter starts with one row per degree of freedom
FILE_OBJECTS = 100_000  # arrays, groups and cells in a data file, with every link followed
FILE_DEPTH = 20  # of its groups, and of links that lead to links
