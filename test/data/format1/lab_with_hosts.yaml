format: 1
description: One of each kind of entry
rigs:
  bench1: {experiment: quanser_mpc, plant: hardware, host: pc1, set: {hardware.port: /dev/serial/by-id/bench1}}
  bench2: {experiment: quanser_pi, host: pc2, hosts: {controller: server}}
  desk: {experiment: quanser_pi, speed: 10, set: {controller: {lambda: 20 s}, duration: null}}
