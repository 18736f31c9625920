name: multi_nonlinear
description: Kuramoto-Sivashinsky, its own three coefficients (figure 5, right)
equation:                      # u_t + sum(coefficient * term) = forcing
  terms: {u_x: 0, u_xx: 1, u_xxx: 0, u_xxxx: 1, u*u_x: 1}
domain: {length: 32*pi, points: 512}
solver: {scheme: ark4, dt: 1e-3}
truth:
  initial: sin(6*x/16) + 0.1*cos(x/16) - 0.2*sin(3*x/16) + 0.05*cos(15*x/16) + 0.7*sin(18*x/16) - cos(13*x/16)
  spinup: 10
observer: {kind: fourier, modes: 21}
estimator:
  method: orthogonal
  unknown: {u_xx: 2, u_xxxx: 2, u*u_x: 2}
  mu: 1.8/dt
  alpha: 1
  difference_order: 3
t_final: 50
output: {every: 1}
