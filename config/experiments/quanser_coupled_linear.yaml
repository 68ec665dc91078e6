format: 1
description: A PI with a lead, given as a transfer function in centimetres
rig: quanser_coupled
period: 0.1
duration: 250
controller: # (15 s + 1) / (15 s) * (10 s + 1) / (2 s + 1), in V/cm
  type: linear
  numerator: [150, 25, 1]
  denominator: [30, 15, 0]
  level_unit: cm
reference:
  type: steps
  steps: [{at: 10, value: 17 cm}]
simulation:
  disturbances: [{at: 130, into: tank2, flow: -3.0e-6}]
