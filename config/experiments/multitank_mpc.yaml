format: 1
description: MPC of three shaped tanks by a pump and three valves
rig: multitank
period: 2
duration: 500
controller: {type: mpc}
reference:
  type: steps
  steps: [{at: 0, value: [15 cm, 15 cm, 15 cm]}, {at: 20, value: [20 cm, 12 cm, 18 cm]}]
simulation:
  noise: 0.2 mm
