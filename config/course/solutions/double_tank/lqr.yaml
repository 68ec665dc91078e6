format: 1
description: LQR with a prefilter
rig: chalmers_double
period: 0.5
duration: 300

# Your design
controller: {type: lqr, rho: 5}

# The task
reference: {type: steps, steps: [{at: 100, value: [16 cm, 16 cm]}]}
simulation:
  disturbances: [{at: 200, into: tank2, flow: 10 mL/s}]
specs:
  settling_time: {max: 13 s}
  peak_input: {max: 9 V}
