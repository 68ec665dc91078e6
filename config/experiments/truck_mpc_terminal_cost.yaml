format: 1
description: MPC with a terminal cost keeps the chilled zone from freezing, which the LQR does not
rig: refrigerated_truck
period: 60
duration: 6000
controller: {type: mpc, terminal: cost, limits: hard, offset_free: false}
simulation:
  initial: [-22, 0, 2.82]
