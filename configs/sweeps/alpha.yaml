name: alpha
description: The relaxation rate (figures 1 and 2)
base: single
set: {t_final: 60, output: {every: 10, snapshots: 0}}
grid:
  estimator.alpha: [0.1, 0.2, 0.5, 1, 2, 5, 10, 30, 100, null]
