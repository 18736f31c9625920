name: rod
description: A copper rod, heated in waves at one end and cooled by the air, through six noisy thermometers
equation:                      # in centimetres, seconds and degrees Celsius
  text: u_t = D*u_xx - h*(u - 20)
  parameters: {D: 1.1, h: 0.002}
domain: {length: 40, points: 32}
solver: {dt: 2}
truth:
  initial: 20
  left: u = 35 - 15*cos(2*pi*t/300)
  right: u_x = 0
observer: {kind: points, positions: [2, 6, 10, 16, 24, 34], interval: 6, noise: 0.2}
estimator:
  method: smoother
  unknown: {D: null, h: null}
t_final: 1200
