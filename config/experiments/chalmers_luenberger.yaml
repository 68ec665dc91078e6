format: 1
description: Pole placement on the double tank, with an observer for the tank that has no sensor
rig: chalmers_one_sensor
period: 0.5
duration: 310
estimator: {type: luenberger, poles: [-0.3, -0.4]}
controller: {type: state_feedback, poles: [-0.08, -0.1]}
reference:
  type: steps
  steps: [{at: 10, value: [16 cm, 16 cm]}]
