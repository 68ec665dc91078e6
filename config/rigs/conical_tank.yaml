format: 1
description: A conical tank, whose pump has a curve
tanks:
  tank: {shape: {type: cone, bottom_diameter: 5 cm, top_diameter: 30 cm}, outlet: 0.25 cm^2, height: 60 cm}
pumps:
  pump: {unit: '%', max: 100, curve: {inputs: [0, 20, 50, 100], flows: [0, 0, 70 mL/s, 110 mL/s]}, feeds: tank}
controlled: {tank: 30 cm}
