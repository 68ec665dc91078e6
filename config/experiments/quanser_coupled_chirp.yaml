format: 1
description: Open loop; a chirp on the pump, to measure the frequency response
rig: quanser_coupled
period: 0.5
duration: 1220
controller:
  type: open_loop
  signal: {type: chirp, amplitude: 1 V, from: 2 mHz, to: 50 mHz, at: 20, duration: 1200}
