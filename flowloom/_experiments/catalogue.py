"""The experiments by name, each with what its report shows."""

import os
from collections.abc import Callable, Sequence
from typing import NamedTuple

from flowloom._experiments import charts, engineering, targets
from flowloom._lab import Lab
from flowloom._report.model import Chart, Report, Row, Target
from mininet_scripts.experiments import (
    energy,
    failures,
    guarantees,
    in_band,
    lending,
    mobility,
    multicast,
    qos_routing,
    timeouts,
    wireless,
)
from mininet_scripts.experiments.notebook import Notebook
from topologies.errors import InputError, unknown


class Experiment(NamedTuple):
    title: str
    description: str
    run: Callable[[Notebook, bool], None]
    charts: Sequence[Chart]
    targets: Callable[[Sequence[Row]], Sequence[Target]]


EXPERIMENTS = {
    "qos-routing": Experiment(
        "QoS routing with few active links",
        "D-ITG measures delay and loss. The switches' rule counters show which links carried the traffic.",
        qos_routing.run,
        charts.QOS_ROUTING,
        targets.qos_routing,
    ),
    "timeouts": Experiment(
        "Idle timeouts and eviction in small flow tables",
        "Receivers count losses. The other figures are read off the switches' OpenFlow connections.",
        timeouts.run,
        charts.TIMEOUTS,
        targets.timeouts,
    ),
    "multicast": Experiment(
        "Multicast trees against one copy per receiver",
        "The switches count bytes and list their entries. Receivers check that each packet came once.",
        multicast.run,
        charts.MULTICAST,
        targets.multicast,
    ),
    "energy": Experiment(
        "Links asleep as the load rises and falls",
        "A link is asleep when both its switches report its port switched off. Receivers count losses.",
        energy.run,
        charts.ENERGY,
        targets.energy,
    ),
    "engineering": Experiment(
        "Unreserved traffic, steered and engineered",
        "Receivers count packets and bytes. A link's load is what its queue has sent.",
        engineering.run,
        charts.ENGINEERING,
        engineering.targets,
    ),
    "in-band": Experiment(
        "OpenFlow over the data links",
        "Each OpenFlow packet is timed at its switch and at the controller. Switches report their ports.",
        in_band.run,
        charts.IN_BAND,
        targets.in_band,
    ),
    "failures": Experiment(
        "Traffic through failures and restarts",
        "Each fault strikes running traffic. Receivers time every packet with the kernel's clock.",
        failures.run,
        charts.FAILURES,
        targets.failures,
    ),
    "guarantees": Experiment(
        "Reservations under real traffic and a flood",
        "Receivers count what arrives of each kind of traffic, on an idle link and beside a flood.",
        guarantees.run,
        charts.GUARANTEES,
        targets.guarantees,
    ),
    "lending": Experiment(
        "Idle bookings lent, and spare bandwidth borrowed",
        "Receivers count and time what arrives over one link of 10 Mbit/s.",
        lending.run,
        charts.LENDING,
        targets.lending,
    ),
    "wireless": Experiment(
        "Virtual links on a multi-radio mesh",
        "Receivers count packets. Frames are counted as they leave each radio, and summed per clique.",
        wireless.run,
        charts.WIRELESS,
        targets.wireless,
    ),
    "mobility": Experiment(
        "Reservations on a mesh that moves",
        "Receivers count packets. Whether a route existed follows from the nodes' places alone.",
        mobility.run,
        charts.MOBILITY,
        targets.mobility,
    ),
}


def experiment_named(name: str) -> Experiment:
    if name not in EXPERIMENTS:
        raise InputError(unknown("experiment", name, EXPERIMENTS))
    return EXPERIMENTS[name]


def measure(name: str, quick: bool, progress: Callable[[str], None]) -> tuple[Report, str]:
    """Run an experiment, and return its report and the log of its controllers."""
    experiment, notebook = experiment_named(name), Notebook(progress, Lab)
    experiment.run(notebook, quick)
    notebook.note(f"The machine's load average was {os.getloadavg()[0]:.1f}, on {os.cpu_count()} cores.")
    report = Report(
        title=experiment.title,
        description=experiment.description,
        command=f"flowloom experiment {name}{' --quick' if quick else ''}",
        settings={"experiment": name, "quick": quick, "conditions": notebook.notes},
        rows=notebook.rows,
        charts=experiment.charts,
        targets=experiment.targets(notebook.rows),
        notes=notebook.notes,
    )
    return report, notebook.controller_log
