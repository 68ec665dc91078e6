format: 1
description: MPC on the non-minimum-phase quadruple tank
rig: quanser_quadruple_nmp
period: 1.0
duration: 200
controller: {type: mpc}
reference:
  type: steps
  steps: [{at: 0, value: [10 cm, 14 cm]}, {at: 20, value: [11 cm, 14 cm]}]
