"""What anything that routes traffic works with."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from controller.journal import Journal
from controller.network.delivery import Delivery
from controller.network.health import LinkHealth
from controller.network.host_sets import HostSets
from controller.network.hosts import Hosts
from controller.network.routers import Routers
from controller.network.topology import Topology
from controller.routing.best_effort_routes import BestEffortRoutes
from controller.routing.bookings import Bookings
from controller.routing.claims import Claims
from controller.routing.eviction import TableSpace
from controller.routing.fallbacks import Fallbacks
from controller.routing.forwarding import Forwarding
from controller.routing.link_metrics import LinkMetrics
from controller.routing.phases import Progress
from controller.routing.policy import Policy
from controller.routing.solver_queue import Solving
from controller.routing.user_rules import UserRules
from controller.settings import Settings
from controller.switches.counter_reader import CounterReader
from controller.switches.switch import Switch
from controller.timeline import Timeline


@dataclass(frozen=True)
class Context:
    settings: Settings
    policy: Policy
    timeline: Timeline
    journal: Journal
    switches: Mapping[int, Switch]
    counters: CounterReader
    topology: Topology
    health: LinkHealth
    hosts: Hosts
    host_sets: HostSets
    routers: Routers
    delivery: Delivery
    forwarding: Forwarding
    bookings: Bookings
    space: TableSpace
    routes: BestEffortRoutes
    solving: Solving
    metrics: LinkMetrics
    fallbacks: Fallbacks
    user_rules: UserRules
    claims: Claims = field(default_factory=Claims)
    startup: Progress = field(default_factory=Progress)
