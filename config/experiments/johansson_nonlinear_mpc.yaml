format: 1
description: Nonlinear MPC on Johansson's non-minimum-phase rig with only the lower tanks measured; a step, then a leak
rig: johansson_nmp
period: 1.0
duration: 1500
controller: {type: nonlinear_mpc}
reference:
  type: steps
  steps: [{at: 200, value: [14 cm, 13 cm]}]
simulation:
  bits: 12
  delay: {sensor: 1.0, input: 1.0}
  disturbances: [{at: 800, into: tank2, flow: -1.0e-6}]
  uncertainty: {areas: 0.1, outlets: 0.05, valves: 0.03}
