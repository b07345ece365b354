"""A running lab, seen from outside: start it, reach into it, end it."""

import multiprocessing
import socket
import subprocess
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from mininet_scripts.control_plane.api_client import ApiClient
from mininet_scripts.errors import LabError
from mininet_scripts.plan.lab_plan import LabPlan
from mininet_scripts.plan.medium import Medium
from mininet_scripts.radios.air import range_change
from mininet_scripts.system.kernel import Kernel
from mininet_scripts.system.namespaces import socket_in
from mininet_scripts.system.programs import PYTHON, environment, obstacle
from topologies.model import Host, Link

_SEALED = ("unshare", "--net", "--pid", "--mount", "--ipc", "--uts", "--fork", "--mount-proc", "--kill-child")
_END_TIMEOUT_S = 30
_LAST_WORDS_S = 1


@dataclass(frozen=True)
class Started:
    """What a lab reports once it is up. ``switches_started`` is a reading of ``time.monotonic``.

    ``medium`` is the one in use, or ``None`` in a lab without radios.
    """

    kernel: Kernel
    switches_started: float
    medium: Medium | None = None

    @property
    def datapath(self) -> str:
        return self.kernel.datapath

    @property
    def delays_links(self) -> bool:
        return self.kernel.shaper.delays


class Lab:
    """A lab lives from ``with`` to the end of the block, and never longer than this process.

    A host is given by its name, or by its number: N for host hN, on switch sN, in most networks.
    """

    started: Started

    def __init__(self, plan: LabPlan) -> None:
        self.plan = plan

    def __enter__(self) -> Self:
        if problem := obstacle():
            raise LabError(problem)
        self._inside, theirs = multiprocessing.Pipe()
        with theirs:
            command = [*_SEALED, *PYTHON, "-m", "mininet_scripts.inside", str(theirs.fileno())]
            self._process = subprocess.Popen(command, pass_fds=[theirs.fileno()], env=environment())
        try:
            self.started = self._start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._inside.close()
        try:
            self._process.wait(_END_TIMEOUT_S)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()

    def hand_over(self, command: Sequence[str]) -> None:
        """Run ``command`` in the lab, or the Mininet prompt if it is empty. The lab ends with it."""
        self._inside.send(list(command))

    def wait(self) -> int:
        """Return the exit status of what was handed over."""
        return self._process.wait()

    def let_finish(self) -> None:
        """Give a command that got the same Ctrl-C a moment for its last words."""
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(_LAST_WORDS_S)

    def describe(self) -> list[str]:
        network, roster, kernel = self.plan.network, self.plan.roster, self.started.kernel
        hosts = f", {len(roster.hosts)} hosts" if network.names_hosts else " and hosts"
        parts = f"{len(network.nodes)} switches{hosts}, {len(network.links)} links"
        what = "a sealed lab with the controller" if self.plan.for_script else parts
        lines = [f"{network.name}: {what}, on Open vSwitch's {kernel.datapath} datapath."]
        if self.plan.standby:
            lines.append(f"Two controllers, at {self.plan.api_urls} in the lab, share three members of etcd.")
        if self.plan.wiring:
            lines.append(f"OpenFlow travels over the links, to the controller at {self.plan.wiring.node}.")
        if roster.renamed:
            lines.append("Not all of its names suit an interface, so switches are called sN and hosts hN.")
        if medium := self.started.medium:
            links, radios = len(self.plan.radios.links), len(self.plan.radios.neighbours)
            lines.append(f"{links} of the links join {radios} radios, on {medium.description}.")
        if medium is Medium.WMEDIUMD:
            lines.append(
                "Each link's signal follows from the positions of its nodes."
                if self.plan.radios.have_positions
                else "Not every node with a radio has a position, so all links have the same signal."
            )
        cables: list[Link | Host] = [cable.link for cable in roster.cables]
        cables += [host.described for host in roster.hosts]
        if not self.started.delays_links and any(link.delay_ms for link in cables):
            lines.append("This kernel has no netem, so links have their capacity but not their delay.")
        if not kernel.shaper.loses and any(link.loss_percent for link in cables):
            lines.append("This kernel has no cls_bpf, so cables lose no frames.")
        if not kernel.isolates_links:
            lines.append(
                "The lab may not enlarge ovs-vswitchd's send buffer, which needs Linux 5.6 and the right to "
                "trace a process. So a flood on one link will cost frames on others."
            )
        return lines

    @property
    def hosts(self) -> range:
        return range(1, len(self.plan.roster.hosts) + 1)

    @property
    def switches(self) -> range:
        return range(1, len(self.plan.network.nodes) + 1)

    def address(self, host: int | str) -> str:
        return self.plan.roster.host(host).address

    @cached_property
    def api(self) -> ApiClient:
        return ApiClient(self.namespace(), self.plan.api_ports, self.plan.options.get("api_token"))

    def path(self, inside: str | Path) -> Path:
        """Return where a file of the lab is found from outside."""
        return Path(f"/proc/{self._init}/root{inside}")

    def log(self) -> str:
        return self.path(self.plan.log).read_text(errors="replace")

    def namespace(self, host: int | str | None = None) -> Path:
        """Return a host's network namespace, or that of the switches and the controller."""
        if host is None:
            return Path(f"/proc/{self._init}/ns/net")
        return self.path(f"/run/netns/{self.plan.roster.host(host).name}")

    def connect_to_api(self) -> socket.socket:
        port = self.api.leaders_port()
        connection = self.socket(None, socket.SOCK_STREAM)
        try:
            connection.connect(("127.0.0.1", port))
        except OSError:
            connection.close()
            raise
        return connection

    def socket(
        self, host: int | str | None, kind: int = socket.SOCK_DGRAM, family: int = socket.AF_INET
    ) -> socket.socket:
        return socket_in(self.namespace(host), family, kind)

    def set_in_range(self, link_id: str, in_range: bool) -> None:
        """Move the ends of a wireless link apart or together. Their ports stay up, as real radios' do."""
        link = self.plan.radios.link(link_id)
        assert self.started.medium is not None
        self.run("nft", "; ".join(range_change(link, self.started.medium, in_range)))

    def spawn(
        self,
        *command: str | Path,
        host: int | str | None = None,
        in_this_folder: bool = False,
        **options: Any,
    ) -> "subprocess.Popen[str]":
        """Start a program in the lab, or on one of its hosts. It ends with the lab at the latest."""
        enter = ["nsenter", f"--target={self._init}", "--root", "--mount", "--pid"]
        enter.append(f"--net={self.namespace(host)}")
        if in_this_folder:
            enter += ["env", f"--chdir={Path(options.pop('cwd', '.')).absolute()}"]
        ours = environment() | {"FLOWLOOM_API": self.plan.api_urls, "FLOWLOOM_LOG": str(self.plan.log)}
        options.setdefault("stdin", subprocess.DEVNULL)
        options.setdefault("env", ours)
        options.pop("text", None)
        return subprocess.Popen([*enter, *command], text=True, **options)

    def run(self, *command: str | Path, host: int | str | None = None, check: bool = True) -> str:
        """Return a program's output. With ``check``, its failure is a LabError."""
        process = self.spawn(*command, host=host, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
        output, _ = process.communicate()
        if check and process.returncode != 0:
            raise LabError(f"{command[0]} failed: {output.strip()}")
        return output

    def _start(self) -> Started:
        try:
            self._inside.send(self.plan)
            answer: Started | LabError = self._inside.recv()
        except (EOFError, ConnectionError):
            raise LabError("the lab ended as it started; it needs the right to create namespaces") from None
        if isinstance(answer, LabError):
            raise answer
        return answer

    @cached_property
    def _init(self) -> int:
        """The process id, out here, of the lab's first process."""
        for stat in Path("/proc").glob("[0-9]*/stat"):
            try:
                parent = stat.read_text().rpartition(")")[2].split()[1]
            except OSError:
                continue
            if int(parent) == self._process.pid:
                return int(stat.parent.name)
        raise LabError("the lab has ended")
