name: ks_3d
description: Kuramoto-Sivashinsky in a small cube, from 5 modes each way
equation:
  text: u_t + a*lap(u) + b*lap(lap(u)) + c*(u_x^2 + u_y^2 + u_z^2)/2 = 0
  parameters: {a: 1, b: 1, c: 1}
domain: {length: 5*pi, points: [24, 24, 24]}
solver: {scheme: etdrk4, dt: 0.05}
truth:
  initial: sin(0.4*x + 0.4*y) + cos(0.8*y - 0.4*z) + 0.5*sin(0.4*z + 1)*cos(0.8*x)
  spinup: 10
observer: {kind: fourier, modes: 5, interval: 0.25}
estimator:
  method: sensitivity
  unknown: {a: 2, b: 2, c: 2}
t_final: 25
output: {snapshots: 8}
