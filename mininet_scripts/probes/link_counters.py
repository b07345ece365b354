"""What each cable has carried and dropped, read from the kernel's queues."""

import json
from dataclasses import dataclass

from mininet_scripts.running.lab import Lab


@dataclass(frozen=True, kw_only=True)
class LinkCounters:
    """One direction of a cable, since the lab began. ``dropped`` are the frames that found its queue full."""

    link: str
    source: str
    target: str
    packets: int
    bytes: int
    dropped: int


def link_counters(lab: Lab) -> list[LinkCounters]:
    queues = json.loads(lab.run("tc", "-json", "-statistics", "qdisc", "show"))
    at = {queue["dev"]: queue for queue in queues if queue.get("root")}
    roster, counters = lab.plan.roster, []
    for cable in roster.cables:
        ends = cable.link.source, cable.link.target
        for interface, (source, target) in zip(roster.ends(cable), (ends, ends[::-1]), strict=True):
            queue = at[interface]
            figures = {"packets": queue["packets"], "bytes": queue["bytes"], "dropped": queue["drops"]}
            counters.append(LinkCounters(link=cable.link.id, source=source, target=target, **figures))
    return counters
