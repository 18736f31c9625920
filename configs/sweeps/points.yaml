name: points
description: The number of sensors, and the spline through them (figure 3)
base: single
set: {t_final: 60, output: {every: 10, snapshots: 0}, observer: {kind: points}, estimator.mu: 10}
grid:
  observer.count: [32, 36, 40, 46, 64]
  observer.interpolation: [linear, quadratic, cubic]
