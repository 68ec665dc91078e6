format: 1
description: Pole placement with integral action on the double tank
rig: chalmers_double
period: 0.5
duration: 610
controller: {type: state_feedback, poles: [-0.2, -0.25, -0.04, -0.05]}
reference:
  type: steps
  steps: [{at: 10, value: [16 cm, 16 cm]}]
simulation:
  disturbances: [{at: 310, into: tank2, flow: 1.0e-5}]
