format: 1
description: LQR with integral action
rig: chalmers_double
period: 0.5
duration: 300

# Your design
controller: {type: lqi, rho: 1, eta: 0.001}

# The task
reference: {type: steps, steps: [{at: 100, value: [16 cm, 16 cm]}]}
simulation:
  disturbances: [{at: 200, into: tank2, flow: 10 mL/s}]
specs:
  settling_time: {max: 45 s}
  overshoot: {max: 12 %}
  final_error: {max: 0.2 mm}
  peak_input: {max: 9.5 V}
