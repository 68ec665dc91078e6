format: 1
description: Offset-free MPC at non-minimum phase, with a leak
rig: quanser_quadruple_nmp
period: 1
duration: 600

# Your design
controller: {type: mpc, offset_free: false}

# The task
reference: {type: steps, steps: [{at: 300, value: [11 cm, 14 cm]}]}
simulation:
  disturbances: [{at: 450, into: tank1, flow: -1 mL/s}]
specs:
  settling_time: {max: 50 s}
  final_error: {max: 0.2 mm}
  broken_limits: {max: 0}
