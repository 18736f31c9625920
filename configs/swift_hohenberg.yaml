name: swift_hohenberg
description: Forced Swift-Hohenberg, an equation with a cubic term
equation:                      # u_t = 0.5 u - (1 + d_xx)^2 u - u^3 + forcing
  terms: {u: 0.5, u_xx: 2, u_xxxx: 1, u^3: 1}
  forcing: 0.4*sin(x/2 - t) + 0.3*cos(3*x/4 + 0.6*t)
domain: {length: 8*pi, points: 192}
solver: {scheme: etdrk4, dt: 2e-3}
truth: {initial: 0.5*cos(x) + 0.3*sin(x/4), spinup: 2}
observer: {kind: fourier, modes: 12}
estimator:
  method: least_squares
  unknown: {u: 1, u_xx: 1, u^3: 2}
  difference_order: 4
t_final: 40
