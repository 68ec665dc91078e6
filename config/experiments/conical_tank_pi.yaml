format: 1
description: PI on a conical tank, which is slower the fuller it is
rig: conical_tank
period: 2
duration: 1800
controller: {type: pi}
reference:
  type: steps
  steps: [{at: 0, value: 30 cm}, {at: 50, value: 40 cm}, {at: 900, value: 20 cm}]
simulation:
  noise: 0.2 mm
