format: 1
description: The Temperature Control Lab, with the time constants and gains of the model in jckantor/TCLab
ambient: 21
zones:
  heater1: {capacity: 1, loss: 0.05}
  heater2: {capacity: 1, loss: 0.05}
  sensor1: {capacity: 0.001, max: 70, cutout_above: 75}
  sensor2: {capacity: 0.001, max: 70, cutout_above: 75}
walls:
  - {between: [heater1, heater2], conductance: 0.01}
  - {between: [heater1, sensor1], conductance: 7.142857143e-6} # a lag of 140 s
  - {between: [heater2, sensor2], conductance: 7.142857143e-6}
heaters:
  q1: {unit: '%', max: 100, gain: 0.03496503497 W, heats: heater1}
  q2: {unit: '%', max: 100, gain: 0.01748251748 W, heats: heater2}
sensors: [sensor1, sensor2]
controlled: {sensor1: 45, sensor2: 35}
