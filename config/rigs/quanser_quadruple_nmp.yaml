format: 1
description: Two Quanser coupled-tank units as a quadruple tank, with its orifices swapped, so non-minimum phase
tanks:
  tank1: {area: 15.517917 cm^2, outlet: 0.17813935 cm^2, height: 30 cm, max: 25 cm}
  tank2: {area: 15.517917 cm^2, outlet: 0.17813935 cm^2, height: 30 cm, max: 25 cm}
  tank3: {area: 15.517917 cm^2, outlet: 0.17813935 cm^2, height: 30 cm, max: 25 cm, drains_to: tank1}
  tank4: {area: 15.517917 cm^2, outlet: 0.17813935 cm^2, height: 30 cm, max: 25 cm, drains_to: tank2}
pumps:
  pump1: {unit: V, gain: 3.3e-6, max: 22, feeds: {tank1: 0.36, tank4: 0.64}}
  pump2: {unit: V, gain: 3.3e-6, max: 22, feeds: {tank2: 0.36, tank3: 0.64}}
sensors: [tank1, tank2]
controlled: {tank1: 10 cm, tank2: 14 cm}
