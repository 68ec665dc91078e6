format: 1
description: Johansson's published PI at non-minimum phase, ten times slower
rig: johansson_nmp
period: 1.0
duration: 4000
controller:
  type: pi
  pairing: [pump1, pump2]
  kp: [75, -6]  # 1.5 and -0.12, times the sensors' 50 V/m
  integral_time: [110, 220]
reference:
  type: steps
  steps: [{at: 200, value: [14.6 cm, 13 cm]}]
