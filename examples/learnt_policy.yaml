format: 1
description: A learnt policy on an uncertain, noisy and delayed tank; two steps, then a leak
rig: quanser_single
period: 1
duration: 120
controller:
  type: "learnt_policy:Learnt"
  weights: [23.116, 0.629, -1.095, -0.665, -0.349]  # as "python learnt_policy.py" prints them
reference:
  type: steps
  steps: [{at: 10, value: [20 cm]}, {at: 50, value: [12 cm]}]
simulation:
  noise: 0.5 mm
  delay: {input: 0.5}
  uncertainty: {outlets: 0.1}
  disturbances: [{at: 90, into: tank1, flow: -2.0e-6}]
