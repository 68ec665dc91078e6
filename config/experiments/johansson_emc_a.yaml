format: 1
description: EMC A on Johansson's rig with only the lower tanks measured; a step, then a leak
rig: johansson_mp
period: 1.0
duration: 600
controller: {type: emc_a}
reference:
  type: steps
  steps: [{at: 50, value: [14 cm, 12.7 cm]}]
simulation:
  bits: 12
  delay: {sensor: 1.0, input: 1.0}
  disturbances: [{at: 350, into: tank2, flow: -1.0e-6}]
  uncertainty: {areas: 0.1, outlets: 0.05, valves: 0.03}
