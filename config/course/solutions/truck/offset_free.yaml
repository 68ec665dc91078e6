format: 1
description: A warmer day, of which the controller is not told
rig: refrigerated_truck
period: 60
duration: 6000

# Your design
controller: {type: mpc, terminal: set, offset_free: true}

# The task
simulation:
  initial: [-18, 1.3, 7.32]
  disturbances:
    - {into: frozen, flow: 106 W}
    - {into: chilled, flow: 300 W}
    - {into: uncooled, flow: 632 W}
specs:
  final_error: {max: 0.02 K}
  broken_limits: {max: 0}
