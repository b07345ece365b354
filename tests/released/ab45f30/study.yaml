version: 1
title: Admission on the kite
description: Two settings of one solver, at two loads.
network: network.json
seeds: 2
workload:
  mean_lifetime: 5
  horizon: 10
  bandwidth_mbps: [1, 6]
  delay_factor: [1.5, 3]
solvers:
  - auto
  - {name: auto, label: frugal, parameters: {energy: true}}
sweep:
  workload.rate: [1, 3]
plots: [accepted_pct, delay_ms]
