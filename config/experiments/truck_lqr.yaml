format: 1
description: LQR on the refrigerated truck, from 3 K and 1 K too warm
rig: refrigerated_truck
period: 60
duration: 3600
controller: {type: lqr}
simulation:
  initial: [-18, 1.3, 7.32]
