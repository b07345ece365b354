"""Flowloom: a traffic-engineering controller for OpenFlow 1.3 networks.

The names below are the Python API; see docs/reference/python.md. Each is imported when it is first used.
"""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from flowloom._evaluation.running import evaluate as evaluate
    from flowloom._free_capacity import free_mbps as free_mbps
    from flowloom._lab import Lab as Lab
    from flowloom._loading import load_network as load_network
    from flowloom._loading import load_requests as load_requests
    from flowloom._loading import load_traffic as load_traffic
    from flowloom._planning import paths as paths
    from flowloom._planning import plan_routes as plan_routes
    from flowloom._solution import Solution as Solution
    from flowloom._solving import SolverError as SolverError
    from flowloom._solving import solve as solve
    from mininet_scripts.control_plane.client import Client as Client
    from mininet_scripts.control_plane.transport import ControllerError as ControllerError
    from mininet_scripts.errors import LabError as LabError
    from mininet_scripts.probes.airtime import AirtimeMeter as AirtimeMeter
    from mininet_scripts.probes.link_counters import LinkCounters as LinkCounters
    from mininet_scripts.probes.replay import Replay as Replay
    from mininet_scripts.probes.replay import ReplayStep as ReplayStep
    from mininet_scripts.probes.tables import FlowEntry as FlowEntry
    from mininet_scripts.probes.tables import GroupEntry as GroupEntry
    from mininet_scripts.testbed import Fault as Fault
    from mininet_scripts.testbed import Movement as Movement
    from mininet_scripts.testbed import Reservation as Reservation
    from mininet_scripts.traffic.bulk import BulkTransfer as BulkTransfer
    from mininet_scripts.traffic.capture import Capture as Capture
    from mininet_scripts.traffic.capture import Frame as Frame
    from mininet_scripts.traffic.demands import Delivery as Delivery
    from mininet_scripts.traffic.demands import Demand as Demand
    from mininet_scripts.traffic.demands import Packet as Packet
    from mininet_scripts.traffic.demands import Stream as Stream
    from solvers.engineering.methods import MethodError as MethodError
    from solvers.ledger import Ledger as Ledger
    from solvers.placement import Hop as Hop
    from solvers.placement import Placement as Placement
    from solvers.placement import Rejection as Rejection
    from solvers.placement import Route as Route
    from solvers.registry import solver_names as solver_names
    from solvers.request import Flow as Flow
    from solvers.request import Request as Request
    from solvers.request import TrafficClass as TrafficClass
    from solvers.solver import Feature as Feature
    from solvers.solver import Solver as Solver
    from solvers.usage import route_usage as route_usage
    from topologies.errors import InputError as InputError
    from topologies.model import Arc as Arc
    from topologies.model import Host as Host
    from topologies.model import Link as Link
    from topologies.model import Network as Network
    from topologies.model import Node as Node
    from topologies.series.model import matrix_nodes as matrix_nodes
else:
    _HOMES = {
        "flowloom._evaluation.running": ["evaluate"],
        "flowloom._free_capacity": ["free_mbps"],
        "flowloom._lab": ["Lab"],
        "flowloom._loading": ["load_network", "load_requests", "load_traffic"],
        "flowloom._planning": ["paths", "plan_routes"],
        "flowloom._solution": ["Solution"],
        "flowloom._solving": ["SolverError", "solve"],
        "mininet_scripts.control_plane.client": ["Client"],
        "mininet_scripts.control_plane.transport": ["ControllerError"],
        "mininet_scripts.errors": ["LabError"],
        "mininet_scripts.probes.airtime": ["AirtimeMeter"],
        "mininet_scripts.probes.link_counters": ["LinkCounters"],
        "mininet_scripts.probes.tables": ["FlowEntry", "GroupEntry"],
        "mininet_scripts.testbed": ["Fault", "Movement", "Reservation"],
        "mininet_scripts.traffic.bulk": ["BulkTransfer"],
        "mininet_scripts.traffic.capture": ["Capture", "Frame"],
        "mininet_scripts.traffic.demands": ["Delivery", "Demand", "Packet", "Stream"],
        "solvers.engineering.methods": ["MethodError"],
        "mininet_scripts.probes.replay": ["Replay", "ReplayStep"],
        "solvers.ledger": ["Ledger"],
        "solvers.placement": ["Hop", "Placement", "Rejection", "Route"],
        "solvers.registry": ["solver_names"],
        "solvers.request": ["Flow", "Request", "TrafficClass"],
        "solvers.solver": ["Feature", "Solver"],
        "solvers.usage": ["route_usage"],
        "topologies.errors": ["InputError"],
        "topologies.model": ["Arc", "Host", "Link", "Network", "Node"],
        "topologies.series.model": ["matrix_nodes"],
    }
    __all__ = sorted(name for names in _HOMES.values() for name in names)

    def __getattr__(name: str) -> object:
        from importlib import import_module

        for module, names in _HOMES.items():
            if name in names:
                import_module("flowloom._siblings").import_siblings(module)
                globals()[name] = getattr(import_module(module), name)
                return globals()[name]
        raise AttributeError(f"module 'flowloom' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return list(__all__)
