format: 1
description: Open loop; a step on one pump of the quadruple tank
rig: quanser_quadruple
period: 1.0
duration: 120
controller: {type: manual, input: [7.0, 10.7]}
