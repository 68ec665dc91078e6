format: 1
description: LQR on a Kalman filter, from one noisy sensor
rig: chalmers_one_sensor
period: 0.5
duration: 300

# Your design
estimator: {type: kalman, w_std: 2 mm, v_std: 0.5 mm}
controller: {type: lqr, rho: 5}

# The task
reference: {type: steps, steps: [{at: 100, value: [16 cm, 16 cm]}]}
simulation:
  noise: 0.5 mm
  disturbances: [{at: 200, into: tank1, flow: 5 mL/s}]
specs:
  settling_time: {max: 15 s}
  effort: {max: 4}
  load_error: {max: 5 mm}
