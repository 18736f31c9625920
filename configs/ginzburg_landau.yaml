name: ginzburg_landau
description: Defect turbulence in the complex Ginzburg-Landau equation
equation:
  text: A_t = r*A + (1 + i*b)*A_xx - (1 + i*c)*abs(A)^2*A
  parameters: {r: 1, b: 2, c: -1.2}
domain: {length: 20*pi, points: 320}
solver: {scheme: ark4, dt: 0.004}
truth:
  initial: cos(x/10) + 0.5*i*sin(3*x/10) + 0.3*exp(7*i*x/10)
  spinup: 20
observer: {kind: fourier, modes: 24}
estimator:
  method: least_squares
  unknown: {r: 2, b: 4, c: -2.4}
  mu: 1/dt
  difference_order: 6
t_final: 40
output: {every: 10}
