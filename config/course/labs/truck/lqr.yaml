format: 1
description: LQR on the truck, from 3 K and 1 K too warm
rig: refrigerated_truck
period: 60
duration: 1800

# Your design
controller: {type: lqr, Q: [0.5, 0.5, 0.01], R: 1.0e-6}

# The task
simulation:
  initial: [-18, 1.3, 7.32]
specs:
  final_error: {max: 0.5 K}
  saturated_time: {max: 0}
  broken_limits: {max: 0}
