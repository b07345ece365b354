version: 1
rules:
  - name: voice
    match: {dscp: 46}
    bandwidth_mbps: 1
    max_delay_ms: 30
  - name: video
    match: {source: 10.0.0.0/30, destination: 10.0.0.3, ip_proto: 17, src_port: 1234, dst_port: 6000}
    bandwidth_mbps: 1.5
  - name: backups
    match: {ip_proto: 6, dst_port: 873}
    class: best-effort
    solver: auto
    parameters: {energy: true}
  - name: cameras
    match: {source: "fd00:7::/64", vlan: 20}
    bandwidth_mbps: 2
