name: marginal_modes
description: Barely enough modes, from ten spin-up times
base: single
set: {t_final: 60, output: {every: 10, snapshots: 0}}
grid:
  observer.modes: [16, 17, 18, 19]
  estimator.method: [orthogonal, least_squares]
  truth.spinup: [10, 11, 12, 13, 14, 15, 16, 17, 18, 19]
