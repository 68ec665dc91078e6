format: 1
description: Integral action with one sensor
rig: chalmers_one_sensor
period: 0.5
duration: 350

# Your design
controller: {type: lqr, rho: 5}

# The task
reference: {type: steps, steps: [{at: 100, value: [16 cm, 16 cm]}]}
simulation:
  disturbances: [{at: 200, into: tank1, flow: 10 mL/s}]
specs:
  settling_time: {max: 45 s}
  final_error: {max: 2.5 mm}
