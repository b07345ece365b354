# flowloom study examples/study.yaml
version: 1
title: Admission on NSFNET
description: How many delay-bounded flows each solver admits as the load grows.
network: nsfnet
seeds: 5

workload:
  mean_lifetime: 10
  horizon: 30
  bandwidth_mbps: [5, 20]
  delay_factor: [1.5, 3]

solvers:
  - auto
  - spd
  - name: active-links
    label: greedy
    parameters: {paths: 5}

sweep:
  workload.rate: [5, 10, 20]

plots: [accepted_pct, delay_ms, link_use_pct]
