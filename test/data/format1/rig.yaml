format: 1
tanks:
  upper: {area: 15.518 cm^2, outlet: 0.17814 cm^2, height: 30 cm, max: 25 cm, drains_to: lower}
  lower: {area: 15.518 cm^2, outlet: 0.17814 cm^2, height: 30 cm, max: 25 cm}
pumps:
  pump: {unit: V, gain: 3.3e-6, max: 22, feeds: {upper: 0.4, lower: 0.6}}
pipes: []
sensors: [upper, lower]
controlled: {lower: 10 cm}
