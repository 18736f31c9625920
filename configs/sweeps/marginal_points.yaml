name: marginal_points
description: Barely enough sensors, from ten spin-up times
base: single
set: {t_final: 60, output: {every: 10, snapshots: 0}, observer: {kind: points}, estimator.mu: 10}
grid:
  observer.count: [34, 35, 36, 37, 38, 39, 40]
  estimator.method: [orthogonal, least_squares]
  truth.spinup: [10, 11, 12, 13, 14, 15, 16, 17, 18, 19]
