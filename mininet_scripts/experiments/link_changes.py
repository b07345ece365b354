"""What a reservation on a mesh loses when one of its links turns lossy, or vanishes."""

import random
import time
from itertools import product

import networkx as nx

from mininet_scripts.experiments.notebook import Notebook, granted
from mininet_scripts.experiments.workload import drawn
from mininet_scripts.testbed import Testbed
from mininet_scripts.traffic.demands import Demand
from topologies.model import Network

LOSSY, VANISHED = "link lossy", "link vanished"
LOSS, GRACE_S = 0.3, 10.0
RECEIVERS = {"unicast": 1, "multicast": 4}

_MBPS, _PORT = 1.0, 5000
_LEAD_S, _WATCHED_S = 2.0, 5.0
_SEEDS = 5


def run(notebook: Notebook, network: Network, quick: bool) -> None:
    """Each trial has a new lab, so that the controller remembers no earlier loss."""
    notebook.note(
        f"With the nodes still, a link of a route vanishes, or begins to lose {LOSS:.0%}. The packets of "
        f"{_WATCHED_S:g} s are counted: at once, or from {GRACE_S:g} s after the loss began."
    )
    for seed, change, traffic in product(range(1 if quick else _SEEDS), (LOSSY, VANISHED), RECEIVERS):
        notebook.progress(f"seed {seed}: {change}, {traffic}")
        with notebook.lab(network) as lab:
            rng = random.Random(seed)
            demand, link = _reserve_with_a_way_round(lab, rng, RECEIVERS[traffic])
            figures = _measure(lab, demand, link, change)
            notebook.record(change=change, seed=seed, traffic=traffic, link=link, **figures)


def _reserve_with_a_way_round(lab: Testbed, rng: random.Random, receivers: int) -> tuple[Demand, str]:
    """Return a reserved demand, and one of its links that the network can do without."""
    ends = {link.id: (link.source, link.target) for link in lab.network.links}
    others = {link: [pair for id_, pair in ends.items() if id_ != link] for link in ends}
    needed = {link for link in ends if not _are_joined(ends[link], others[link])}
    while True:
        demand = drawn(rng, lab.hosts, receivers, _PORT, _MBPS)
        reservation = granted(lab.reserve(demand))
        if spare := sorted(set(reservation.links[0]) - needed):
            return demand, rng.choice(spare)
        lab.release(reservation)


def _are_joined(ends: tuple[str, str], links: list[tuple[str, str]]) -> bool:
    graph: nx.Graph[str] = nx.empty_graph(ends)
    graph.add_edges_from(links)
    return bool(nx.has_path(graph, *ends))


def _measure(lab: Testbed, demand: Demand, link: str, change: str) -> dict[str, float]:
    stream = lab.stream(demand).start()
    time.sleep(_LEAD_S)
    began = time.time()
    if change == LOSSY:
        lab.set_loss(link, LOSS)
    else:
        lab.silence_link(link)
    grace_s = GRACE_S if change == LOSSY else 0.0
    time.sleep(grace_s + _WATCHED_S)
    whole, watched = stream.finish(), stream.delivery(since=began + grace_s)
    return {
        "due": watched.expected,
        "missed": watched.lost,
        "missed_in_all": whole.lost,
        "duplicated": whole.duplicated,
        "gap_ms": whole.gap_ms,
        "moves": sum(each["event"] == "reservation.sidestepped" for each in lab.api("GET", "/v1/events")),
    }
