format: 1
description: MPC whose plan ends on the target, from 3 K and 1 K too warm
rig: refrigerated_truck
period: 60
duration: 6000
controller: {type: mpc, terminal: equality, limits: hard, offset_free: false}
simulation:
  initial: [-18, 1.3, 7.32]
