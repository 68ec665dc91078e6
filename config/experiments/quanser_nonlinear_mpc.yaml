format: 1
description: Nonlinear MPC fills the quadruple tank from empty, and acts ahead of a coming set point
rig: quanser_quadruple
period: 1.0
duration: 300
controller: {type: nonlinear_mpc, preview: true}
reference:
  type: steps
  steps: [{at: 100, value: [20 cm, 18 cm]}]
simulation:
  initial: [0, 0, 0, 0]
  noise: 0.5 mm
  disturbances: [{at: 200, into: tank1, flow: -2.0e-6}]
