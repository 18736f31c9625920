name: tracer_column
description: A step of tracer through a column of sand, seen as the breakthrough curve at its outlet
equation:                      # in centimetres and hours; c is a share of the inflow's concentration
  text: |
    c_t = D*c_xx - v*c_x
    c(x,0) = 0
    v*c(0,t) - D*c_x(0,t) = v
    c_x(20,t) = 0
  observe: outlet = c(20,t)
  parameters: {D: 0.8, v: 2.5}
estimator:
  method: shooting
  unknown: {D: null, v: null}
# For your own curve, delete equation.parameters, and replace all that follows by   data: {path: my_curve.csv}
truth: {}
observer: {interval: 0.4, noise: 0.01}
t_final: 16
