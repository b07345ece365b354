"""Sends flows with D-ITG, the Distributed Internet Traffic Generator, and reads its logs."""

import random
import re
import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from mininet_scripts.errors import LabError
from mininet_scripts.plan.lab_plan import RUN_FOLDER
from mininet_scripts.system.programs import find, patience
from mininet_scripts.testbed import Testbed
from mininet_scripts.traffic.demands import HEADER_BYTES, Demand

_FRAME_BYTES = 1250
_GRACE_S = 30


class Delivery(NamedTuple):
    """``delay_ms`` is the mean one-way delay of the packets received. A lab's hosts share one clock."""

    sent: int
    received: int
    delay_ms: float


def require_installed() -> None:
    if missing := [program for program in ("ITGSend", "ITGRecv", "ITGDec") if not find(program)]:
        raise LabError(f"D-ITG is missing ({', '.join(missing)}): install the package d-itg")


def send(
    lab: Testbed, demands: Sequence[Demand], duration_s: float, share: float, seed: int
) -> list[Delivery]:
    """Send all unicast ``demands`` at once, as Poisson traffic whose mean is ``share`` of their rate.

    Each flow gets an ITGRecv of its own, because one that serves several senders at once may quit. Its
    signalling uses the demand's port, over TCP.
    """
    receivers = [_start(lab, d.destinations[0], "ITGRecv", {"-Sp": d.port}) for d in demands]
    lab.wait_for(lambda: _all_listen(lab, demands), what="ITGRecv to listen")
    senders = [_start(lab, d.source, "ITGSend", _sending(lab, d, duration_s, share, seed)) for d in demands]
    for demand, sender in zip(demands, senders, strict=True):
        output = _last_words(sender, duration_s + _GRACE_S)
        if "Finished sending" not in output:
            raise LabError(f"ITGSend on {demand.source} failed: {' '.join(output.splitlines()[2:])}")
    # A receiver writes the rest of its log when it is interrupted.
    lab.run(f"kill -INT $(cat {_pids('ITGRecv')}); rm {_pids('ITG*')}")
    for receiver in receivers:
        _last_words(receiver, _GRACE_S)
    return [_delivery(lab, demand) for demand in demands]


def _start(lab: Testbed, host: str, program: str, options: Mapping[str, object]) -> "subprocess.Popen[str]":
    words = [str(word) for option in options.items() for word in option]
    command = ["sh", "-c", f'echo $$ >>{_pids(program)}; exec "$0" "$@"', program, *words]
    return lab.spawn(command, host=host, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)


def _pids(program: str) -> Path:
    """Return the file with the ids that a program's processes have inside the lab."""
    return RUN_FOLDER / f"{program}.pids"


def _last_words(process: "subprocess.Popen[str]", timeout_s: float) -> str:
    try:
        return process.communicate(timeout=timeout_s * patience())[0]
    except subprocess.TimeoutExpired:
        raise LabError(f"D-ITG did not finish within {timeout_s:g} s") from None


def _all_listen(lab: Testbed, demands: Sequence[Demand]) -> bool:
    listening = lab.run("ip -all netns exec ss -Hltn")
    return all(f":{demand.port} " in listening for demand in demands)


def _sending(lab: Testbed, demand: Demand, duration_s: float, share: float, seed: int) -> dict[str, object]:
    address, mbps = lab.address(demand.destinations[0]), demand.bandwidth_mbps
    source = lab.hosts.index(demand.source) + 1
    return {
        "-a": address,
        "-rp": demand.port,
        "-Sdp": demand.port,
        "-t": round(1000 * duration_s),
        "-s": random.Random(f"{seed} {source} {address} {mbps}").uniform(0.01, 0.99),
        "-l": _log(demand, "sent"),
        "-x": _log(demand, "received"),
        "-E": share * mbps * 1e6 / (8 * _FRAME_BYTES),
        "-c": _FRAME_BYTES - HEADER_BYTES,
    }


def _delivery(lab: Testbed, demand: Demand) -> Delivery:
    """ITGDec's own count of drops misses those at a flow's end, so the sender's log is read too."""
    sent, _ = _totals(lab, _log(demand, "sent"))
    return Delivery(sent, *_totals(lab, _log(demand, "received")))


def _log(demand: Demand, kind: str) -> Path:
    return RUN_FOLDER / f"ditg-{demand.port}.{kind}"


def _totals(lab: Testbed, log: Path) -> tuple[int, float]:
    """Return a log's packets and their mean delay in ms, and delete it. A missing log is a LabError."""
    decoded = lab.run(f"if [ -s {log} ]; then ITGDec {log}; fi && rm {log}")
    summary = decoded.rpartition("TOTAL RESULTS")[2]
    totals = dict(re.findall(r"(Total packets|Average delay) += +([\d.]+)", summary))
    return int(totals.get("Total packets", 0)), 1000 * float(totals.get("Average delay", 0))
