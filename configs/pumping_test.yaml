name: pumping_test
description: A well in a confined aquifer, pumped at a steady rate, and the head in two piezometers
equation:                      # in metres and days: Q is drawn from a layer b thick, by a well of radius rw
  text: |
    Ss*h_t = k*lap(h)
    h(r,0) = 0
    2*pi*rw*b*k*h_r(rw,t) = Q
    h(inf,t) = 0
  geometry: cylinder
  observe: head = h(d,t)
  per_run: {d: [25, 80]}       # each piezometer is a run, at its own distance
  parameters: {Q: 600, b: 12, rw: 0.15, k: 30, Ss: 4e-5}
estimator:
  method: shooting
  unknown: {Ss: null, k: null}
# For your own test, delete k and Ss from equation.parameters, and replace all that follows by
#   data: {path: [near.csv, far.csv], time_unit: d}
truth: {}
observer:
  times: [2e-4, 3e-4, 5e-4, 7e-4, 1e-3, 1.5e-3, 2e-3, 3e-3, 5e-3, 7e-3, 0.01, 0.015, 0.02, 0.03, 0.05, 0.07, 0.1, 0.15,
          0.2, 0.3, 0.5, 0.7, 1]
  noise: 0.01
