format: 1
description: Embedded Model Control at non-minimum phase, on the nominal plant
rig: hdmpc
period: 1
duration: 2000

# Your design
controller: {type: emc_a, allow_non_minimum_phase: true}

# The task
reference: {type: steps, steps: [{at: 100, value: [0.7, 0.75]}]}
simulation:
  bits: 10
  delay: {sensor: 1, input: 1}
specs:
  final_error: {max: 15 mm}
  broken_limits: {max: 0}
