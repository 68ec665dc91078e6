format: 1
description: PI on the outlet valve of a surge drum; a set-point step, then a surge
rig: surge_tank
period: 10
duration: 12000
controller: {type: pi}
reference:
  type: steps
  steps: [{at: 0, value: 25 cm}, {at: 200, value: 20 cm}]
simulation:
  noise: 0.2 mm
  disturbances: [{at: 6000, into: tank, flow: 0.03 L/s}]
