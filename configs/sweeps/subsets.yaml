name: subsets
description: All 31 sets of unknowns among the five coefficients
base: all_five
set: {t_final: 60, output: {every: 10, snapshots: 0}}
grid:
  estimator.unknown:
    - {u_x: 2}
    - {u_xx: 2}
    - {u_xxx: 2}
    - {u_xxxx: 2}
    - {u*u_x: 2}
    - {u_x: 2, u_xx: 2}
    - {u_x: 2, u_xxx: 2}
    - {u_x: 2, u_xxxx: 2}
    - {u_x: 2, u*u_x: 2}
    - {u_xx: 2, u_xxx: 2}
    - {u_xx: 2, u_xxxx: 2}
    - {u_xx: 2, u*u_x: 2}
    - {u_xxx: 2, u_xxxx: 2}
    - {u_xxx: 2, u*u_x: 2}
    - {u_xxxx: 2, u*u_x: 2}
    - {u_x: 2, u_xx: 2, u_xxx: 2}
    - {u_x: 2, u_xx: 2, u_xxxx: 2}
    - {u_x: 2, u_xx: 2, u*u_x: 2}
    - {u_x: 2, u_xxx: 2, u_xxxx: 2}
    - {u_x: 2, u_xxx: 2, u*u_x: 2}
    - {u_x: 2, u_xxxx: 2, u*u_x: 2}
    - {u_xx: 2, u_xxx: 2, u_xxxx: 2}
    - {u_xx: 2, u_xxx: 2, u*u_x: 2}
    - {u_xx: 2, u_xxxx: 2, u*u_x: 2}
    - {u_xxx: 2, u_xxxx: 2, u*u_x: 2}
    - {u_x: 2, u_xx: 2, u_xxx: 2, u_xxxx: 2}
    - {u_x: 2, u_xx: 2, u_xxx: 2, u*u_x: 2}
    - {u_x: 2, u_xx: 2, u_xxxx: 2, u*u_x: 2}
    - {u_x: 2, u_xxx: 2, u_xxxx: 2, u*u_x: 2}
    - {u_xx: 2, u_xxx: 2, u_xxxx: 2, u*u_x: 2}
    - {u_x: 2, u_xx: 2, u_xxx: 2, u_xxxx: 2, u*u_x: 2}
