format: 1
description: LQI on the three-tank benchmark; a set-point step, then a leak in the middle tank
rig: dts200
period: 2
duration: 1500
controller: {type: lqi}
reference:
  type: steps
  steps: [{at: 0, value: [40 cm, 20 cm]}, {at: 50, value: [35 cm, 22 cm]}]
simulation:
  noise: 0.2 mm
  disturbances: [{at: 800, into: tank3, flow: -5 cm^3/s}]
