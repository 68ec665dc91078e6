format: 1
rig:
  zones: {plate: {capacity: 5, loss: 0.05, cutout_above: 75}}
  heaters: {q1: {unit: '%', max: 100, gain: 0.035 W, heats: plate}}
  controlled: {plate: 45}
period: 2
duration: 12
controller: {type: pid, kp: 5, ki: 0.05, kd: 2, filter_time: 4}
reference: {value: 47}
