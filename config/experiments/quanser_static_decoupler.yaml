format: 1
description: The steady-state decoupler on the quadruple tank
rig: quanser_quadruple
period: 0.1
duration: 310
controller: {type: static_decoupler}
reference:
  type: steps
  steps: [{at: 10, value: [12 cm, 14 cm]}]
simulation:
  disturbances: [{at: 160, into: tank1, flow: -2.0e-6}]
