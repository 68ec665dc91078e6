format: 1
description: One tank of a Quanser unit
tanks:
  tank1: {area: 15.517917 cm^2, outlet: 0.17813935 cm^2, height: 30 cm, max: 25 cm}
pumps:
  pump1: {unit: V, gain: 3.3e-6, max: 22, feeds: {tank1: 1}}
sensors: [tank1]
controlled: {tank1: 15 cm}
