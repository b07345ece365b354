"""What anything that routes traffic works with."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from controller.bookings import Bookings
from controller.delivery import Delivery
from controller.hosts import Hosts
from controller.journal import Journal
from controller.policy import Policy
from controller.settings import Settings
from controller.solving import Solving
from controller.switch import Switch
from controller.table_space import TableSpace
from controller.timeline import Timeline
from controller.topology import Topology


@dataclass(frozen=True)
class Fabric:
    settings: Settings
    policy: Policy
    timeline: Timeline
    journal: Journal
    switches: Mapping[int, Switch]
    topology: Topology
    hosts: Hosts
    delivery: Delivery
    bookings: Bookings
    space: TableSpace
    solving: Solving
    # The source and destination addresses of reservations that are being repaired, and until when at most.
    mending: dict[tuple[str | None, str | None], float] = field(default_factory=dict)
