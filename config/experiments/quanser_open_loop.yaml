format: 1
description: Open loop; a timed step on each pump of the quadruple tank in turn
rig: quanser_quadruple
period: 0.5
duration: 260
controller:
  type: open_loop
  signal:
    type: steps
    steps:
      - {at: 20, value: [6.8 V, 10.73 V]}
      - {at: 140, value: [6.8 V, 11.7 V]}
