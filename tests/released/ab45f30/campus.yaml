version: 1
name: campus
delay_error_ms: 0.25
nodes:
  - id: core
    dpid: "0x1a"
  - id: west
    dpid: 7
    hosts:
      - {id: ann, ip: 10.1.0.1/24, mac: "02:00:00:00:00:0a", port: 4, capacity_mbps: 5, delay_ms: 2, loss_percent: 1}
  - id: east
    hosts: [{id: bob}]
links:
  - {id: north, source: west, target: core, source_port: 11, target_port: 12, loss_percent: 0.5}
  - {id: south, source: core, target: east}
  - {id: direct, source: west, target: east}
