format: 1
description: Nonlinear MPC takes the reactor to its unstable point and holds it there, from its temperature alone
rig: stirred_reactor
period: 2
duration: 600
controller: {type: nonlinear_mpc}
reference:
  type: steps
  steps: [{at: 0, value: 324.5}, {at: 30, value: 350}]
simulation:
  noise: 0.05
