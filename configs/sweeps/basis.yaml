name: basis
description: The choice of basis vectors, and relaxation with several unknowns
base: multi_nonlinear
set: {t_final: 60, output: {every: 10, snapshots: 0}}
cases:
  - {estimator.basis: linear_first}       # the paper's: I_h(w), then the linear terms
  - {estimator.basis: nonlinear_first}    # the nonlinear term inside the basis
  - {estimator.basis: fourier}            # the first Fourier modes, without I_h(w)
  - {estimator.method: least_squares}
  - {estimator.basis: linear_first, estimator.alpha: 5}
  - {estimator.basis: linear_first, estimator.alpha: null}
