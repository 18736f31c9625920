name: ks_sensors
description: Kuramoto-Sivashinsky through 46 noisy sensors, by the Kalman filter
equation:
  terms: {u_xx: 1, u_xxxx: 1, u*u_x: 1}
domain: {length: 32*pi, points: 256}
solver: {scheme: etdrk4, dt: 0.05}
truth:
  initial: sin(6*x/16) + 0.1*cos(x/16) - 0.2*sin(3*x/16) + 0.05*cos(15*x/16) + 0.7*sin(18*x/16) - cos(13*x/16)
  spinup: 10
observer: {kind: points, count: 46, interval: 0.4, noise: 0.13}   # a tenth of the field's standard deviation
estimator:
  method: kalman
  unknown: {u_xx: 2, u_xxxx: 2, u*u_x: 2}
t_final: 100
