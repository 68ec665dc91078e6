format: 1
description: A first guess at three tanks in a column
tanks:
  tank1: {area: 87.5 cm^2, outlet: 0.3 cm^2, height: 35 cm, drains_to: tank2}
  tank2: {area: 87.5 cm^2, outlet: 0.3 cm^2, height: 35 cm, drains_to: tank3}
  tank3: {area: 87.5 cm^2, outlet: 0.3 cm^2, height: 35 cm}
pumps: {pump1: {unit: "%", gain: 1e-6, max: 100, feeds: tank1}}
controlled: {tank3: 15 cm}
