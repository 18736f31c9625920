name: fitzhugh_nagumo
description: An excitable medium whose recovery variable v is never observed
equation:
  text: u_t = D*u_xx + u - u^3/3 - v; v_t = eps*(u + a - b*v)
  parameters: {D: 1, eps: 0.2, a: 0.2, b: 0.8}
domain: {length: 16*pi, points: 256}
solver: {scheme: etdrk4, dt: 0.05}
truth:
  initial: {u: 2*sin(x/8) + 0.5*cos(3*x/8), v: 0.7*cos(x/8)}
  spinup: 10
observer: {kind: fourier, modes: 24, interval: 0.5, fields: [u]}
estimator:
  method: sensitivity
  unknown: {D: 2, eps: 0.4, a: 0.4, b: 1.6}
  forgetting: 0.9
t_final: 200
