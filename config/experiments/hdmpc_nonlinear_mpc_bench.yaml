format: 1
description: Benchmark scenario BENCH; nonlinear MPC on the ideal plant, for the cost J
rig: hdmpc
period: 1.0
duration: 12000
controller: {type: nonlinear_mpc}
reference:
  type: steps
  project: false
  steps:
    - {at: 0, value: [0.65, 0.65]}
    - {at: 3000, value: [0.3, 0.3]}
    - {at: 6000, value: [0.5, 0.75]}
    - {at: 9000, value: [0.9, 0.75]}
simulation:
  overflow_guard: false # as in the benchmark; hardware keeps its guard
  initial: [0.65, 0.66, 0.65, 0.66]
  metrics: {settled_after: 2000, band: 3.9 mm}
