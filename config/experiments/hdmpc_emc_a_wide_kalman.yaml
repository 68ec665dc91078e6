format: 1
description: Benchmark scenario WIDE; EMC A's law on a Kalman filter that models the drift
rig: # hdmpc, with its valves at 0.7 and 0.7
  tanks:
    tank1: {area: 0.06, outlet: 1.31 cm^2, height: 1.36, min: 0.2, max: 1.36}
    tank2: {area: 0.06, outlet: 1.51 cm^2, height: 1.36, min: 0.2, max: 1.36}
    tank3: {area: 0.06, outlet: 0.927 cm^2, height: 1.30, max: 1.30, drains_to: tank1}
    tank4: {area: 0.06, outlet: 0.882 cm^2, height: 1.30, max: 1.30, drains_to: tank2}
  pumps:
    pump_a: {unit: m^3/s, gain: 1, max: 3.26 m^3/h, feeds: {tank1: 0.7, tank4: 0.3}}
    pump_b: {unit: m^3/s, gain: 1, max: 4 m^3/h, feeds: {tank2: 0.7, tank3: 0.3}}
  sensors: [tank1, tank2, tank3, tank4]
  controlled: {tank1: 0.65, tank2: 0.66}
period: 1.0
duration: 12000
estimator:
  type: extended_kalman
  v_std: 0.2 mm
  w_std: 0.02 mm
  inflow_std: 3.0e-9
  drift_std: 1.67e-5
  drift_time: 200
  parameter_std: 0.05
  delay: 2
controller: {type: emc_a}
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
  uncertainty: {areas: 0.1, outlets: 0.1, valves: 0.05, disturbance: 5.0e-5, drift_time: 200}
  metrics: {settled_after: 200, band: 3.9 mm}
