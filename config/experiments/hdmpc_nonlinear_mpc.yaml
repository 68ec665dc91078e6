format: 1
description: Benchmark scenario NMP; offset-free nonlinear MPC with model errors and constant inflows
rig: hdmpc
period: 1.0
duration: 12000
estimator: # remove this section and input_weight for the defaults
  type: extended_kalman
  v_std: 0.4 mm
  w_std: 0.01 mm
  inflow_std: 3.0e-9
  parameter_std: 0.05
  delay: 2
controller: {type: nonlinear_mpc, input_weight: 38880} # 0.003 for each (m^3/h)^2
reference:
  type: steps
  project: false
  steps:
    - {at: 0, value: [0.65, 0.66]}
    - {at: 3000, value: [0.3, 0.3]}
    - {at: 6000, value: [0.5, 0.75]}
    - {at: 9000, value: [0.7, 0.75]}
simulation:
  overflow_guard: false # as in the benchmark; hardware keeps its guard
  initial: [0.65, 0.66, 0.65, 0.66]
  bits: 10
  delay: {sensor: 1.0, input: 1.0}
  uncertainty: {areas: 0.1, outlets: 0.1, valves: 0.05, disturbance: 5.0e-5}
  metrics: {settled_after: 2000, band: 3.9 mm, floor: 0.21}
