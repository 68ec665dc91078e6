format: 1
description: Offset-free MPC on the truck, on a warmer day and with extra heat in each zone
rig: refrigerated_truck
period: 60
duration: 6000
controller: {type: mpc, terminal: set}
simulation:
  initial: [-18, 1.3, 7.32]
  disturbances:   # each is 2 K more outside, through the zone's loss, and the extra heat
    - {into: frozen, flow: 106.44 W}
    - {into: chilled, flow: 299.74 W}
    - {into: uncooled, flow: 631.5 W}
