# Two sites, with a way through the north and one through the south. Two tenants have hosts at both.
name: tenants
nodes:
  - id: west
    hosts:
      - {id: red1, ip: 10.1.1.1/8}
      - {id: red2, ip: 10.1.1.2/8}
      - {id: blue1, ip: 10.2.1.1/8}
      - {id: blue2, ip: 10.2.1.2/8}
  - id: north
  - id: south
  - id: east
    hosts:
      - {id: red3, ip: 10.1.2.1/8}
      - {id: red4, ip: 10.1.2.2/8}
      - {id: blue3, ip: 10.2.2.1/8}
      - {id: blue4, ip: 10.2.2.2/8}
links:
  - {source: west, target: north, capacity_mbps: 10}
  - {source: north, target: east, capacity_mbps: 10}
  - {source: west, target: south, capacity_mbps: 10}
  - {source: south, target: east, capacity_mbps: 10}
