format: 1
description: MPC with soft limits cools a warm truck, where hard ones leave no plan
rig: refrigerated_truck
period: 60
duration: 6000
controller: {type: mpc, terminal: set, offset_free: false}
simulation:
  initial: 12
