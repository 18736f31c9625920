name: mu
description: The nudging rate (figure 2)
base: single
set: {t_final: 60, output: {every: 10, snapshots: 0}}
grid:
  estimator.mu: [0.5, 1, 2, 5, 10, 50, 100, 500, 1000, 1800]   # mu*dt from 5e-4 to 1.8
