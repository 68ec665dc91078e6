format: 1
description: MPC with the continuous observer and the continuous primal-dual solver
rig: quanser_quadruple
period: 1.0
duration: 320
estimator: {type: disturbance_observer, form: continuous}
controller: {type: mpc, solver: primal_dual_continuous}
reference:
  type: steps
  steps: [{at: 0, value: [10 cm, 14 cm]}, {at: 20, value: [12 cm, 14 cm]}]
simulation:
  disturbances: [{at: 170, into: tank1, flow: -2.0e-6}]
