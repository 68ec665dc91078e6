format: 1
description: Offset-free MPC on the quadruple tank; a set-point step, then a leak
rig: quanser_quadruple
period: 1.0
duration: 300
controller: {type: mpc}
reference:
  type: steps
  steps: [{at: 0, value: [10 cm, 14 cm]}, {at: 20, value: [12 cm, 14 cm]}]
simulation:
  noise: 0.2 mm
  disturbances: [{at: 150, into: tank1, flow: -2.0e-6}]
