"""Gives two tenants their own rates and paths, and lets each send far more than it has booked.

It starts a lab of tenants.yaml, and so needs root: sudo .venv/bin/python examples/tenants.py
"""

import time
from pathlib import Path

import flowloom

TENANTS = {
    "red": {
        "source": "10.1.1.0/24",
        "destinations": ["10.1.2.0/24"],
        "bandwidth_mbps": 2,
        "path": ["west", "north", "east"],
    },
    "blue": {
        "source": "10.2.1.0/24",
        "destinations": ["10.2.2.0/24"],
        "bandwidth_mbps": 1,
        "path": ["west", "south", "east"],
    },
}
PAIRS = [(1, 3), (2, 4)]
SENT_MBPS, SECONDS, FRAME_BYTES = 2, 3, 1500

with flowloom.Lab(Path(__file__).with_name("tenants.yaml")) as lab:
    for tenant, flow in TENANTS.items():
        answer = lab.api("POST", "/v1/requests", {"id": tenant, "flows": [flow]})
        print(f"{tenant} books {flow['bandwidth_mbps']} Mbit/s: {answer['state']}")

    streams = {
        tenant: [
            lab.stream(
                flowloom.Demand(f"{tenant}{a}", f"{tenant}{b}", SENT_MBPS), frame_bytes=FRAME_BYTES
            ).start()
            for a, b in PAIRS
        ]
        for tenant in TENANTS
    }
    time.sleep(1.5)  # A policer first lets a burst through.
    since, before = time.time(), lab.counters()
    time.sleep(SECONDS)
    lab.settle(*(stream for its in streams.values() for stream in its), timeout_s=0.1)
    seconds = max(stream.sent_at[-1] for its in streams.values() for stream in its) - since

    for tenant, its in streams.items():
        counts = [stream.delivery(since=since) for stream in its]
        mbps = sum(count.expected - count.lost for count in counts) * FRAME_BYTES * 8 / seconds / 1e6
        print(f"{tenant} sends {len(PAIRS) * SENT_MBPS} Mbit/s, and its receivers get {mbps:.1f}")
    for old, new in zip(before, lab.counters(), strict=True):
        if (mbps := (new.bytes - old.bytes) * 8 / seconds / 1e6) > 0.1:
            print(f"link {new.link} carries {mbps:.1f}")
