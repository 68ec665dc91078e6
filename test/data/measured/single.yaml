format: 1
description: A first guess at one Quanser tank behind an amplifier, with an input of 0 to 4 V
tanks: {tank1: {area: 15.5 cm^2, outlet: 0.178 cm^2, height: 30 cm}}
pumps: {pump1: {unit: V, gain: 1.3e-5, max: 4, feeds: tank1}}
controlled: {tank1: 20 cm}
