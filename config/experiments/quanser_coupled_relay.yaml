format: 1
description: The relay test on the coupled tanks, for a PID's tuning
rig: quanser_coupled
period: 0.1
duration: 300
controller: {type: relay, amplitude: 2 V, hysteresis: 1 mm}
