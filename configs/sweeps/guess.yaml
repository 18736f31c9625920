name: guess
description: The first guess, the same for all four linear coefficients
base: multi_linear
set: {t_final: 60, output: {every: 10, snapshots: 0}}
grid:
  estimator.unknown:
    - {u_x: 0.1, u_xx: 0.1, u_xxx: 0.1, u_xxxx: 0.1}
    - {u_x: 0.5, u_xx: 0.5, u_xxx: 0.5, u_xxxx: 0.5}
    - {u_x: 2, u_xx: 2, u_xxx: 2, u_xxxx: 2}
    - {u_x: 5, u_xx: 5, u_xxx: 5, u_xxxx: 5}
    - {u_x: 10, u_xx: 10, u_xxx: 10, u_xxxx: 10}
    - {u_x: 50, u_xx: 50, u_xxx: 50, u_xxxx: 50}
