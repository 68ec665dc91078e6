format: 1
description: MPC solved by the projected primal-dual iteration
rig: quanser_quadruple
period: 1.0
duration: 320
controller: {type: mpc, solver: primal_dual}
reference:
  type: steps
  steps: [{at: 0, value: [10 cm, 14 cm]}, {at: 20, value: [12 cm, 14 cm]}]
simulation:
  disturbances: [{at: 170, into: tank1, flow: -2.0e-6}]
