"""The processes of a lab with a standby: three members of etcd, and two controllers."""

from pathlib import Path
from typing import NamedTuple

from mininet_scripts.plan.lab_plan import API_PORT, OPENFLOW_PORT, RUN_FOLDER

ETCD_LOG = RUN_FOLDER / "etcd.log"

_FIRST_GROUP = 61000
_ETCD_PORT = 2379


class Daemon(NamedTuple):
    """One process. It runs under a ``group`` id of its own, by which a partition tells its packets.

    ``ports`` are those that it listens on, the one for HTTP first. Only its command holds ``path``.
    """

    name: str
    group: int
    ports: tuple[int, int]
    path: Path
    command: tuple[str, ...]

    @property
    def url(self) -> str:
        return _url(self.ports[0])


def _url(port: int) -> str:
    return f"http://127.0.0.1:{port}"


def _member(number: int) -> Daemon:
    name, (client, peer) = f"etcd{number + 1}", (_ETCD_PORT + 2 * number, _ETCD_PORT + 2 * number + 1)
    flags = {
        "name": name,
        "data-dir": RUN_FOLDER / name,
        "listen-client-urls": _url(client),
        "advertise-client-urls": _url(client),
        "listen-peer-urls": _url(peer),
        "initial-advertise-peer-urls": _url(peer),
        "initial-cluster": ",".join(f"etcd{n + 1}={_url(_ETCD_PORT + 2 * n + 1)}" for n in range(3)),
        "auto-compaction-retention": "10m",
    }
    command = ("etcd", *(f"--{flag}={value}" for flag, value in flags.items()))
    return Daemon(name, _FIRST_GROUP + number, (client, peer), RUN_FOLDER / name, command)


def _controller(number: int) -> Daemon:
    name, ports = f"controller{number + 1}", (API_PORT + number, OPENFLOW_PORT + number)
    path = RUN_FOLDER / f"{name}.conf"
    command = ("ryu-manager", f"--config-file={path}", f"--ofp-tcp-listen-port={ports[1]}", "controller.app")
    return Daemon(name, _FIRST_GROUP + 10 + number, ports, path, command)


MEMBERS = tuple(map(_member, range(3)))
CONTROLLERS = tuple(map(_controller, range(2)))
