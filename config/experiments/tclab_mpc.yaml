format: 1
description: MPC warms the Temperature Control Lab up from the room's temperature
rig: tclab
period: 5
duration: 900
controller: {type: mpc}
simulation:
  initial: 21
  noise: 0.05 K
