# What service traffic gets when nobody has reserved for it. The first rule that covers a flow decides.
version: 1
rules:
  - name: voice
    match: {dscp: 46}
    bandwidth_mbps: 1
    max_delay_ms: 30
  - name: video from the studio
    match: {source: 10.0.0.0/30, ip_proto: 17, dst_port: 5004}
    bandwidth_mbps: 8
  - name: backups
    match: {ip_proto: 6, dst_port: 873}
    class: best-effort
    solver: auto
    parameters: {energy: true}
