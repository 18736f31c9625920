name: burgers_forced
description: Forced Burgers, viscosity and advection
equation:
  terms: {u_xx: -0.1, u*u_x: 1}
  forcing: 0.5*sin(x - t) + 0.3*cos(2*x + 0.7*t)
domain: {length: 2*pi, points: 256}
solver: {scheme: ark4, dt: 2e-3}
truth: {initial: sin(x), spinup: 2}
observer: {kind: fourier, modes: 12}
estimator:
  method: least_squares
  unknown: {u_xx: -0.3, u*u_x: 2}
  difference_order: 4
t_final: 40
