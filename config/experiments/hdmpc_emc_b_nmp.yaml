format: 1
description: Benchmark scenario NMP; EMC B with full uncertainty holds the combined levels, not the lower ones
rig: hdmpc
period: 1.0
duration: 12000
controller: {type: emc_b}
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
  uncertainty: {areas: 0.1, outlets: 0.1, valves: 0.025, disturbance: 5.0e-5, drift_time: 200}
  metrics: {settled_after: 2000, band: 3.9 mm, floor: 0.21}
