format: 1
description: Non-minimum phase with model errors and constant inflows
rig: hdmpc
period: 1
duration: 2500

# Your design
controller: {type: nonlinear_mpc}

# The task
reference: {type: steps, steps: [{at: 0, value: [0.7, 0.75]}]}
simulation:
  bits: 10
  delay: {sensor: 1, input: 1}
  uncertainty: {areas: 0.05, outlets: 0.05, valves: 0.025, disturbance: 20 mL/s}
specs:
  final_error: {max: 3.9 mm}
  broken_limits: {max: 0}
