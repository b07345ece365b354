version: 1
name: kite
nodes:
  - {id: a, flow_table: 500, group_table: 20, cost: 30, pos: [8.54, 47.37]}
  - {id: b, pos: [7.45, 46.95]}
  - {id: c}
  - {id: d}
  - {id: e}
  - {id: f}
  - {id: g}
  - {id: h}
  - {id: router}
links:
  - {id: ab, source: a, target: b, capacity_mbps: 20, delay_ms: 1.5, cost: 2}
  - {id: bc, source: b, target: c, capacity_mbps: 20}
  - {id: ac, source: a, target: c, capacity_mbps: 10, delay_ms: 2}
  - {id: cd, source: c, target: d, capacity_mbps: 10, delay_ms: 4}
  - {id: da, source: d, target: a, capacity_mbps: 10, delay_ms: 9, cost: 5}
  - {id: spare, source: c, target: d, capacity_mbps: 0.25, delay_ms: 40, cost: 50}
  - {id: de, source: d, target: e, channel: "6"}
  - {id: cf, source: c, target: f}
  - {id: fd, source: f, target: d}
  - {id: old, source: a, target: d, delay_ms: 3}
  - {id: cg, source: c, target: g}
  - {id: gh, source: g, target: h}
  - {id: hr, source: h, target: router}
channels: {"6": {capacity_mbps: 54}}
cliques: [[de]]
controllers: [b]
