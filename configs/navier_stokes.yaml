name: navier_stokes
description: Viscosity, drag, advection and forcing of a turbulent 2D flow, from 8 modes each way
equation:
  text: psi = -inv_lap(w); w_t + a*(dy(psi)*w_x - dx(psi)*w_y) = nu*lap(w) - gamma*w - 4*F*cos(4*y)
  parameters: {a: 1, nu: 0.025, gamma: 0.1, F: 1}
domain: {length: [2*pi, 2*pi], points: [96, 96]}
solver: {scheme: etdrk4, dt: 0.005}
truth:
  initial: 4*cos(4*y) + 2*sin(x + 2*y) + cos(3*x - y) + 0.5*sin(2*x + 1) - cos(x - 3*y + 2)
  spinup: 20
observer: {kind: fourier, modes: 8}
estimator:
  method: orthogonal
  unknown: {a: 2, nu: 0.05, gamma: 0.2, F: 2}
  mu: 1/dt
  difference_order: 5
t_final: 30
output: {every: 10, snapshots: 16}
