format: 1
description: Three simulated benches, each under another controller
rigs:
  bench1: {experiment: quanser_mpc, set: {duration: null}}
  bench2: {experiment: quanser_pi, set: {duration: null}}
  bench3: {experiment: chalmers_lqi, set: {duration: null}}
