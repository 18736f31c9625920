name: fast
description: All five coefficients in a few hundredths of a second
# The steps are far too long for an accurate solution. The estimates are exact all the same, because the truth and the
# model share this discretisation.
equation:
  terms: {u_x: 0, u_xx: 1, u_xxx: 0, u_xxxx: 1, u*u_x: 1}
domain: {length: 32*pi, points: 128}
solver: {scheme: etdrk4, dt: 0.25}
truth:
  initial: sin(6*x/16) + 0.1*cos(x/16) - 0.2*sin(3*x/16) + 0.05*cos(15*x/16) + 0.7*sin(18*x/16) - cos(13*x/16)
  spinup: 10
observer: {kind: fourier, modes: 21, interval: 0.5}
estimator:
  method: sensitivity
  unknown: {u_x: 2, u_xx: 2, u_xxx: 2, u_xxxx: 2, u*u_x: 2}
  forgetting: 0.3
  burn_in: 1
t_final: 18
