name: order
description: The order of the backward difference against the time step (figure 4)
base: single
set: {t_final: 60, output: {every: 10, snapshots: 0}}
grid:
  solver.dt: [1e-2, 5e-3, 1e-3, 5e-4, 1e-4]
  estimator.difference_order: [1, 2, 3]
