format: 1
description: A step on both pumps, in open loop
rig: chalmers_double
period: 0.5
duration: 600

controller:
  type: open_loop
  signal: {type: steps, steps: [{at: 300, value: [4.2 V, 4.2 V]}]}
simulation: # at home, a rig that is not quite the model
  noise: 0.3 mm
  uncertainty: {outlets: 0.03}
