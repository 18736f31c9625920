name: modes
description: The number of observed Fourier modes (figure 3)
base: single
set: {t_final: 60, output: {every: 10, snapshots: 0}}
grid:
  observer.modes: [12, 14, 16, 17, 18, 19, 21, 32]
  estimator.method: [orthogonal, least_squares]
