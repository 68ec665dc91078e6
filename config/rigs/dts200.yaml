format: 1
description: The Amira DTS200 three-tank benchmark, with orifices between its tanks
tanks:
  tank1: {area: 154 cm^2, outlet: 0, height: 62 cm}
  tank2: {area: 154 cm^2, outlet: 0.3 cm^2, height: 62 cm}
  tank3: {area: 154 cm^2, outlet: 0, height: 62 cm}
pipes:
  - {between: [tank1, tank3], orifice: 0.23 cm^2}
  - {between: [tank3, tank2], orifice: 0.225 cm^2}
pumps:
  pump1: {unit: m^3/s, max: 150 cm^3/s, feeds: tank1}
  pump2: {unit: m^3/s, max: 150 cm^3/s, feeds: tank2}
controlled: {tank1: 40 cm, tank2: 20 cm}
