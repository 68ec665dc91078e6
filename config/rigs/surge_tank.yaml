format: 1
description: A horizontal drum with a constant inflow, held by its outlet valve
tanks:
  tank: {shape: {type: horizontal_cylinder, diameter: 50 cm, length: 80 cm}, outlet: 0, height: 50 cm, inflow: 0.1 L/s}
valves:
  valve: {from: tank, orifice: 1 cm^2}
controlled: {tank: 25 cm}
