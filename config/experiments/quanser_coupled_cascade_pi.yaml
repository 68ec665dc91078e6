format: 1
description: Cascade PI on the coupled tanks; a step, then a leak
rig: quanser_coupled
period: 0.1
duration: 310
controller: {type: cascade_pi}
reference:
  type: steps
  steps: [{at: 10, value: [17 cm]}]
simulation:
  disturbances: [{at: 160, into: tank2, flow: -2.0e-6}]
