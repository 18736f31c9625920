name: brusselator
description: Turing spots of two reacting species, through a 24 by 24 grid of sensors
equation:
  text: u_t = Du*lap(u) + A - (B + 1)*u + u^2*v; v_t = Dv*lap(v) + B*u - u^2*v
  parameters: {Du: 1, Dv: 8, A: 4.5, B: 7.5}
domain: {length: [20, 20], points: [64, 64]}
solver: {scheme: etdrk4, dt: 0.01}
truth:
  initial:
    u: 4.5 + 0.5*sin(0.4*pi*x)*cos(0.1*pi*y) + 0.4*cos(pi*(0.2*x + 0.3*y)) + 0.3*sin(pi*(0.1*x - 0.4*y) + 1)
    v: 7.5/4.5
observer: {kind: points, count: 24, interval: 0.1}
estimator:
  method: sensitivity
  unknown: {Du: 1.5, Dv: 12, A: 6, B: 10}
t_final: 12
output: {snapshots: 16}
