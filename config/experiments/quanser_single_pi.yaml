format: 1
description: PI on one tank; a step, then a leak
rig: quanser_single
period: 0.1
duration: 310
controller: {type: pi}
reference:
  type: steps
  steps: [{at: 10, value: [17 cm]}]
simulation:
  disturbances: [{at: 160, into: tank1, flow: -2.0e-6}]
