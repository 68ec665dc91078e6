format: 1
description: Johansson's published PI at minimum phase
rig: johansson_mp
period: 1.0
duration: 400
controller:
  type: pi
  pairing: [pump1, pump2]
  kp: [150, 135]  # 3.0 and 2.7, times the sensors' 50 V/m
  integral_time: [30, 40]
reference:
  type: steps
  steps: [{at: 20, value: [14.4 cm, 12.7 cm]}]
