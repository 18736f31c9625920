name: ks_2d
description: Kuramoto-Sivashinsky on a square, from 10 modes each way
equation:
  text: u_t + a*lap(u) + b*lap(lap(u)) + c*(u_x^2 + u_y^2)/2 = 0
  parameters: {a: 1, b: 1, c: 1}
domain: {length: [12*pi, 12*pi], points: [64, 64]}
solver: {scheme: etdrk4, dt: 0.01}
truth:
  initial: sin(x/6 + y/3) + cos(2*x/3 - y/6) + 0.5*sin(x/2 + 1)*cos(2*y/3)
  spinup: 40
observer: {kind: fourier, modes: 10}
estimator:
  method: least_squares
  unknown: {a: 2, b: 2, c: 2}
  mu: 1/dt
  difference_order: 5
t_final: 40
output: {every: 10, snapshots: 16}
