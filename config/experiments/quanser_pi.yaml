format: 1
description: Decentralised PI on the quadruple tank; a step, then a leak
rig: quanser_quadruple
period: 0.1
duration: 310
controller: {type: pi}
reference:
  type: steps
  steps: [{at: 10, value: [12 cm, 14 cm]}]
simulation:
  disturbances: [{at: 160, into: tank1, flow: -2.0e-6}]
