name: reaction_chain
description: The reactions A -> B -> C in a stirred flask, from an unknown amount of A, with B and C sampled
equation:                      # in minutes and millimoles per litre
  text: |
    A_t = -k1*A
    B_t = k1*A - k2*B
    C_t = k2*B
    A(0) = A0; B(0) = 0; C(0) = 0
  parameters: {k1: 0.12, k2: 0.03, A0: 50}
estimator:
  method: shooting
  unknown: {k1: null, k2: null, A0: null}
# For your own table, with the columns t, B and C, delete equation.parameters, and replace all that follows by
#   data: {path: my_samples.csv}
truth: {}
observer: {fields: [B, C], interval: 4, noise: 0.5}
t_final: 100
