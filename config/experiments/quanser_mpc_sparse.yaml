format: 1
description: MPC in the sparse form, solved by OSQP, with hard level limits
rig: quanser_quadruple
period: 1.0
duration: 320
controller: {type: mpc, form: sparse, solver: osqp, limits: hard}
reference:
  type: steps
  steps: [{at: 0, value: [10 cm, 14 cm]}, {at: 20, value: [12 cm, 14 cm]}]
simulation:
  disturbances: [{at: 170, into: tank1, flow: -2.0e-6}]
