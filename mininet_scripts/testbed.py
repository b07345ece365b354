"""The calls of ``flowloom.Lab``, on which users' experiments and the built-in ones are written.

They are public, and so are kept: see docs/reference/python.md.
Everything goes by name here, and by number below.
"""

import os
import signal
import subprocess
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import dataclass
from http import HTTPStatus
from pathlib import Path
from typing import Any, Self, TypeVar
from urllib.parse import quote

from mininet_scripts.control_plane.client import Client
from mininet_scripts.errors import LabError
from mininet_scripts.faults import network as faults
from mininet_scripts.plan.lab_plan import LabPlan
from mininet_scripts.probes.airtime import AirtimeMeter
from mininet_scripts.probes.link_counters import LinkCounters, link_counters
from mininet_scripts.probes.replay import Loads, Replay, ReplayForm
from mininet_scripts.probes.tables import FlowEntry, GroupEntry, flow_entries, group_entries, sleeping_links
from mininet_scripts.running.lab import Lab
from mininet_scripts.running.mobility import Mobility
from mininet_scripts.running.processes import kill_solver_service
from mininet_scripts.system.port_forwarding import PortForwarder
from mininet_scripts.system.programs import patience, wait_for
from mininet_scripts.traffic.bulk import BulkTransfer
from mininet_scripts.traffic.capture import Capture
from mininet_scripts.traffic.demands import Delivery, Demand, Stream, as_flow, combined, finish, require_port
from mininet_scripts.traffic.streams import tcp_transfer
from topologies.errors import InputError, unknown
from topologies.forms import validate
from topologies.model import Network
from topologies.motion import Track, random_waypoint
from topologies.series.load import TrafficSource, load_series
from topologies.series.model import Series
from topologies.traces import PlaceForm, read_trace

T = TypeVar("T")

_USERS_FAULT = (400, 404, 405, 413, 422)
_LARGEST_TRANSFER = 250_000_000  # Its random bytes are made in one piece.


@dataclass(frozen=True, kw_only=True)
class Reservation:
    """The controller's answer. ``links`` has, for each demand, the ids of the links that it crosses."""

    id: str
    accepted: bool
    state: str
    reason: str | None
    links: tuple[tuple[str, ...], ...]

    @classmethod
    def _from(cls, answer: Mapping[str, Any]) -> Self:
        routes = answer.get("routes") or ()
        return cls(
            id=answer["id"],
            accepted=answer["accepted"],
            state=answer["state"],
            reason=answer.get("reason"),
            links=tuple(tuple(dict.fromkeys(hop["link"] for hop in route["hops"])) for route in routes),
        )


class Fault:
    """Something that is broken until ``repair``, or until the end of a ``with`` block."""

    def __init__(self, breakage: AbstractContextManager[None]) -> None:
        self._repairs = ExitStack()
        self._repairs.enter_context(breakage)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.repair()

    def repair(self) -> None:
        self._repairs.close()


class Movement:
    """Nodes that move until ``stop``, or until the end of a ``with`` block. They stay where they are then."""

    def __init__(self, moving: AbstractContextManager[None]) -> None:
        self._moving = ExitStack()
        self._moving.enter_context(moving)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def stop(self) -> None:
        self._moving.close()


class Testbed:
    """A lab that runs from ``with`` to the end of the block, and never longer than this process."""

    __test__ = False  # Pytest would take it for a test by its name.

    def __init__(self, plan: LabPlan) -> None:
        self._plan = plan
        self._running: Lab | None = None
        self._parts = ExitStack()
        self._url: str | None = None
        self._last_log = ""

    def __enter__(self) -> Self:
        if self._running:
            raise LabError("this lab is running already")
        self._running = self._parts.enter_context(Lab(self._plan))
        self._air = Mobility(self._running)
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(OSError, LabError):
            self._last_log = self.log()
        self._running = self._url = None
        self._parts.close()

    @property
    def _lab(self) -> Lab:
        if self._running is None:
            raise LabError("the lab is not running: use it inside its `with` block")
        return self._running

    @property
    def _mobility(self) -> Mobility:
        _ = self._lab
        return self._air

    @property
    def network(self) -> Network:
        return self._plan.network

    @property
    def hosts(self) -> tuple[str, ...]:
        return tuple(host.name for host in self._plan.roster.hosts)

    @property
    def switches(self) -> tuple[str, ...]:
        """The bridges' names, in the order of the network's nodes."""
        return self._plan.roster.switches

    @property
    def notes(self) -> tuple[str, ...]:
        """What the lab is made of, and what this kernel cannot emulate."""
        return tuple(self._lab.describe())

    @property
    def emulates_delay(self) -> bool:
        """Whether cables have their ``delay_ms``, for which the kernel needs netem."""
        return self._lab.started.delays_links

    @property
    def controller_node(self) -> str | None:
        """The node that an in-band controller is plugged into."""
        return self._plan.wiring.node if self._plan.wiring else None

    @property
    def url(self) -> str:
        """Where this machine's browser finds the controller's page. Nothing listens until this is read."""
        self._url = self._url or self._parts.enter_context(PortForwarder(self._lab.connect_to_api)).url
        return self._url

    @property
    def client(self) -> Client:
        self._require_flowloom()
        return Client._over(self._lab.api)

    def address(self, host: str) -> str:
        return self._plan.roster.host(host).address

    def run(
        self,
        command: str | Sequence[str],
        *,
        host: str | None = None,
        check: bool = True,
        timeout_s: float = 300,
    ) -> str:
        """Return what a shell line, or a program with its arguments, prints.

        It runs on ``host``, or else beside the switches. With ``check``, its failure is a LabError.
        """
        streams = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "errors": "replace"}
        process = self.spawn(command, host=host, start_new_session=True, **streams)
        try:
            output, _ = process.communicate(timeout=timeout_s * patience())
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGKILL)
            process.wait()
            raise LabError(f"{command!r} did not finish within {timeout_s:g} s") from None
        if check and process.returncode != 0:
            raise LabError(f"{command!r} failed with status {process.returncode}: {output.strip()}")
        return output

    def spawn(
        self, command: str | Sequence[str], *, host: str | None = None, **options: Any
    ) -> "subprocess.Popen[str]":
        """Start a command without waiting. ``options`` are Popen's. It ends with the lab at the latest."""
        words = ["sh", "-c", command] if isinstance(command, str) else command
        return self._lab.spawn(*words, host=host, in_this_folder=True, **options)

    def api(self, method: str, path: str, body: object = None) -> Any:
        """Call the controller's API, and return its JSON. A refusal for want of room (409) is an answer."""
        status, answer = self._lab.api.call(method, path, body)
        if status < HTTPStatus.BAD_REQUEST or status == HTTPStatus.CONFLICT:
            return answer
        cause = answer.get("error", answer) if isinstance(answer, dict) else answer
        raise (InputError if status in _USERS_FAULT else LabError)(f"{method} {path}: {cause}")

    def reserve(
        self,
        *demands: Demand,
        solver: str | None = None,
        parameters: Mapping[str, object] | None = None,
        id: str | None = None,
    ) -> Reservation:
        """Ask for all the demands together. A rejection is an answer, and not an error."""
        self._require_flowloom()
        body = {"id": id, "solver": solver, "parameters": parameters and dict(parameters)}
        flows = [as_flow(self._lab, demand) for demand in demands]
        return Reservation._from(self.api("POST", "/v1/requests", {**body, "flows": flows}))

    def reservations(self) -> list[Reservation]:
        """Return those that stand, as they are now."""
        self._require_flowloom()
        return [Reservation._from(answer) for answer in self.api("GET", "/v1/requests")]

    def release(self, *reservations: Reservation) -> None:
        for reservation in reservations:
            if reservation.state != "rejected":
                self.api("DELETE", f"/v1/requests/{quote(reservation.id, safe='')}")

    def stream(self, demand: Demand, *, frame_bytes: int = 1250, payload_bytes: int | None = None) -> Stream:
        """Open a demand's sender and receivers. Nothing is sent yet."""
        return self._parts.enter_context(Stream(self._lab, demand, frame_bytes, payload_bytes))

    def settle(self, *streams: Stream, timeout_s: float = 2.0) -> Delivery:
        """Pause the streams at once, wait for the packets on their way, and count them. They stay open."""
        finish(streams, timeout_s)
        return combined([stream.delivery() for stream in streams])

    def transfer(self, source: str, destination: str, size_bytes: int, *, timeout_s: float = 20.0) -> float:
        """Send so many bytes over a new TCP connection, check them, and return the rate in Mbit/s."""
        if not (isinstance(size_bytes, int) and 0 < size_bytes <= _LARGEST_TRANSFER):
            raise InputError(f"size_bytes should be from 1 to {_LARGEST_TRANSFER}, not {size_bytes!r}")
        return tcp_transfer(self._lab, source, destination, size_bytes, timeout_s)

    def bulk_transfer(
        self, source: str, destination: str, *, port: int = 5001, congestion_control: str | None = None
    ) -> BulkTransfer:
        """Open a TCP connection, which sends as fast as it can for the length of a ``with`` block."""
        require_port(port)
        return BulkTransfer(self._lab, source, destination, port, congestion_control)

    def replay(
        self,
        traffic: TrafficSource,
        *,
        step_s: float = 10.0,
        duration_s: float | None = None,
        scale: float | None = None,
        flow_packets: int | None = None,
        frame_bytes: int = 1250,
        port: int = 5600,
        wait: bool = True,
    ) -> Replay:
        """Send a series or one matrix as UDP, each matrix for ``step_s``. Unless ``wait``, in the background.

        ``duration_s`` cuts the series short, or repeats it. Without a ``scale``, only traffic that is too
        much for a machine is scaled. With ``flow_packets``, a pair begins a new flow after so many.
        """
        timing = {"step_s": step_s, "duration_s": duration_s, "scale": scale}
        packets = {"flow_packets": flow_packets, "frame_bytes": frame_bytes, "port": port}
        form, notes = validate(ReplayForm, timing | packets), list[str]()
        series = load_series(traffic, self.network, notes.append)
        replay = self._parts.enter_context(Replay(self._lab, series, form, self._model_loads, notes))
        return replay.wait() if wait else replay

    def cut_link(self, link: str) -> Fault:
        """A cable's ends lose their carrier. A wireless link goes out of range."""
        return self._break_link(link, faults.cut_link)

    def silence_link(self, link: str) -> Fault:
        """The link drops every frame, and its ports stay up."""
        return self._break_link(link, faults.silent_link)

    def set_loss(self, link: str, loss: float) -> None:
        """From now on, a wireless link loses this share of frames in each direction."""
        self._mobility.set_loss(link, loss)

    def places(self) -> dict[str, tuple[float, float]]:
        """Return where each node is, in metres east and north of the network's south-west corner."""
        return self._mobility.places

    def move(self, node: str, east_m: float, north_m: float) -> None:
        """Put a node somewhere at once. From then on, distance decides what its radios hear."""
        form = validate(PlaceForm, {"node": node, "east_m": east_m, "north_m": north_m})
        self._plan.radios.ground.require_movable([form.node])
        self._mobility.move({form.node: (form.east_m, form.north_m)})

    def roam(self, speed_m_s: float, nodes: Sequence[str] | None = None, *, seed: int = 0) -> Movement:
        """Move some nodes, or all, by random waypoint in the background."""
        ground, places = self._plan.radios.ground, self.places()
        chosen = list(places) if nodes is None else [nodes] if isinstance(nodes, str) else nodes
        ground.require_movable(chosen)
        return self._follow(random_waypoint(ground, {node: places[node] for node in chosen}, speed_m_s, seed))

    def play_trace(self, trace: str | os.PathLike[str]) -> Movement:
        """Move nodes in the background, as a CSV file of time_s, node, east_m and north_m says."""
        return self._follow(read_trace(Path(trace), self._plan.radios.ground, self.places(), warnings.warn))

    def fail_switch(self, switch: str) -> Fault:
        """Its ports go down and it leaves the controller. It comes back with empty tables."""
        return Fault(faults.failed_switch(self._lab, self._plan.roster.switch_number(switch)))

    def kill_controller(self) -> Fault:
        """It comes back with the same options and state. Where there is a standby, it is the leader."""
        self._require_flowloom()
        return Fault(faults.dead_controller(self._lab))

    def stop_controller(self) -> Fault:
        """As ``kill_controller``, but it gets SIGTERM, and so shuts down in order."""
        self._require_flowloom()
        return Fault(faults.dead_controller(self._lab, signal.SIGTERM))

    def freeze_controller(self) -> Fault:
        """It keeps its connections and answers nothing. Where there is a standby, it is the leader."""
        self._require_flowloom()
        # A process that stayed frozen could keep the lab from ending.
        return self._parts.enter_context(Fault(faults.frozen_controller(self._lab)))

    def kill_solver_service(self) -> None:
        """The controller starts a new one by itself."""
        self._require_flowloom()
        if self._plan.standby:
            raise LabError("this call needs a lab without a standby, where there is one solver service")
        kill_solver_service(self._lab)

    def wait_until_whole(self) -> None:
        """Wait until the controller has every link, and every reservation is active."""
        self._require_flowloom()
        faults.wait_until_whole(self._lab)

    def wait_for(
        self, condition: Callable[[], T | None], *, timeout_s: float = 20, what: str = "a condition"
    ) -> T:
        """Return the first true value of ``condition``, or raise a LabError at the deadline."""
        return wait_for(condition, what, timeout_s)

    def counters(self) -> list[LinkCounters]:
        return link_counters(self._lab)

    def flow_entries(self, *match: str, table: int = 0) -> list[FlowEntry]:
        """Return a table's entries that match on all these words, with every packet so far counted."""
        return flow_entries(self._lab, *match, table=table)

    def group_entries(self) -> list[GroupEntry]:
        """Return the switches' groups, but for those that the standing routes share with all flows."""
        return group_entries(self._lab)

    def sleeping_links(self) -> list[str]:
        """Return the ids of the cables whose ports are both switched off."""
        return sleeping_links(self._lab)

    def capture(self, interface: str, *, host: str | None = None) -> Capture:
        """Hold the frames that pass an interface of ``host``, or else one beside the switches."""
        return self._parts.enter_context(Capture(self._lab, host, interface))

    def airtime_meter(self) -> AirtimeMeter:
        """Return a meter that counts what the radios send, for the length of a ``with`` block."""
        return AirtimeMeter(self._lab)

    def log(self) -> str:
        """Return the controller's log, even after the lab has ended."""
        return self._running.log() if self._running else self._last_log

    def _model_loads(self, matrix: Series) -> Loads | None:
        """The model is the solvers', which only ``flowloom.Lab`` can reach."""
        return None

    def _follow(self, tracks: Mapping[str, Track]) -> Movement:
        return self._parts.enter_context(Movement(self._mobility.following(tracks)))

    def _break_link(self, link: str, cable: Callable[[Lab, str], AbstractContextManager[None]]) -> Fault:
        if link not in self.network.link:
            raise InputError(unknown("link", str(link), self.network.link))
        is_cable = self.network.link[link].channel is None
        return Fault(cable(self._lab, link) if is_cable else _out_of_range(self._lab, link))

    def _require_flowloom(self) -> None:
        if self._plan.app:
            raise LabError(
                f"this call needs Flowloom's controller, and the lab runs {' '.join(self._plan.app)}"
            )


@contextmanager
def _out_of_range(lab: Lab, link: str) -> Iterator[None]:
    lab.set_in_range(link, False)
    yield
    lab.set_in_range(link, True)
