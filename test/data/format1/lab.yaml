format: 1
rigs:
  bench1: {experiment: experiment.yaml, plant: hardware, host: pc1, set: {hardware.port: OTHER_PORT}}
  bench2: {experiment: experiment.yaml, host: pc2, hosts: {controller: server}}
