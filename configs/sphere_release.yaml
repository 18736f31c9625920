name: sphere_release
description: A drug that diffuses out of microspheres after a first burst, seen as the percentage released
equation:                      # in metres and seconds
  text: |
    c_t = D*lap(c)
    c(r,0) = 1
    c(R,t) = 0
  geometry: sphere
  observe: released = burst + (100 - burst)*(1 - mean(c))
  parameters: {R: 2e-5, D: 1.5e-16, burst: 8}
estimator:
  method: shooting
  unknown: {D: null, burst: null}
  bounds: {burst: [0, 100]}
# For your own curve, delete D and burst from equation.parameters, and replace all that follows by
#   data: {path: my_release.csv, time_unit: s}
truth: {}
observer:
  times: [1800, 3600, 2*3600, 4*3600, 8*3600, 12*3600, 86400, 2*86400, 3*86400, 5*86400, 7*86400, 10*86400, 14*86400]
  noise: 1
