format: 1
description: A Quanser unit whose upper tank drains into the lower
tanks:
  tank1: {area: 15.517917 cm^2, outlet: 0.17813935 cm^2, height: 30 cm, max: 25 cm, drains_to: tank2}
  tank2: {area: 15.517917 cm^2, outlet: 0.17813935 cm^2, height: 30 cm, max: 25 cm}
pumps:
  pump1: {unit: V, gain: 3.3e-6, max: 22, feeds: {tank1: 1}}
sensors: [tank1, tank2]
controlled: {tank2: 15 cm}
