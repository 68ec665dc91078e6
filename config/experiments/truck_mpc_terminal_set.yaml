format: 1
description: MPC with a terminal set keeps the chilled zone from freezing, which the LQR does not
rig: refrigerated_truck
period: 60
duration: 6000
controller: {type: mpc, terminal: set, limits: hard, offset_free: false}
simulation:
  initial: [-22, 0, 2.82]
