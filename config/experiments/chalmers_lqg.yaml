format: 1
description: LQR on a Kalman filter's estimate, from one sensor
rig: chalmers_one_sensor
period: 0.5
duration: 610
controller: {type: lqr}
reference:
  type: steps
  steps: [{at: 10, value: [16 cm, 16 cm]}]
simulation:
  disturbances: [{at: 310, into: tank2, flow: 1.0e-5}]
