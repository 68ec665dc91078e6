format: 1
description: A refrigerated truck with a frozen, a chilled and an uncooled zone
zones:
  frozen: {capacity: 200 kJ/K, loss: 10 W/K, max: -15}
  chilled: {capacity: 400 kJ/K, loss: 100 W/K, min: 0, max: 4}
  uncooled: {capacity: 500 kJ/K, loss: 300 W/K}
walls:
  - {between: [frozen, chilled], conductance: 75 W/K}
  - {between: [chilled, uncooled], conductance: 200 W/K}
ambient: 12
coolers:
  freezer: {max: 2500 W, cools: frozen}
  chiller: {max: 2000 W, cools: chilled}
sensors: [frozen, chilled, uncooled]
controlled: {frozen: -21, chilled: 0.3}
