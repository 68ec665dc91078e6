format: 1
description: A controller and an estimator from the files beside this one; a step, then a leak
rig: quanser_single
period: 0.5
duration: 120
estimator: {type: "leak_observer:LeakObserver"}
controller: {type: "level_rate:LevelRate", time_constant: 4 s}
reference:
  type: steps
  steps: [{at: 10, value: [17 cm]}]
simulation:
  disturbances: [{at: 60, into: tank1, flow: -2.0e-6}]
