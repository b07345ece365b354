"""wmediumd as the medium of a lab's hwsim radios: it adds airtime, acknowledgements, signal and loss.

It takes one model at a time. Its ``path_loss`` model would let positions overrule the network's links, so
where the radios have positions, the path loss is worked out here, for links only, and given to its ``snr``
model. That model has no place for a configured loss, which is left to the filters of air.py. Without
positions, its ``prob`` model takes each link's loss. In both, radios that share no link hear nothing.

It reads its configuration only once, so a shell starts it again whenever it is told to end.
"""

import math
import subprocess
from itertools import combinations

from mininet_scripts.errors import LabError
from mininet_scripts.plan.lab_plan import RUN_FOLDER
from mininet_scripts.radios.reach import Contact, Reach
from mininet_scripts.system.programs import wait_for
from topologies.generators.radio_mesh import RANGE_M

CONFIG_FILE = RUN_FOLDER / "wmediumd.conf"
_LOG = RUN_FOLDER / "wmediumd.log"
# This level has the line that says it is ready, and not yet a line for each lost frame.
_LOG_LEVEL = "5"
_READY = "REGISTER SENT"
_PID_FILE = RUN_FOLDER / "wmediumd.pid"
_AGAIN_AFTER_SIGTERM = (
    f'while "$@" & echo $! >{_PID_FILE}; wait $!; status=$?; [ $status = 143 ]; do :; done; exit $status'
)
RESTART = ("sh", "-c", f"read pid <{_PID_FILE}; kill $pid; while [ -e /proc/$pid ]; do sleep 0.01; done")
_DRIFT_DB, _RESTART_PAUSE_S = 3, 5.0

# At the edge of range, wmediumd loses one full frame in 10^9 at 24 Mbit/s, and all of them at 48 and 54.
# Multicast has no retries and no rate control, so it has to go at a rate that every link carries.
EDGE_MBPS = 24
_EDGE_SNR_DB = 17
_SILENT_SNR_DB = -100
_PATH_LOSS_EXPONENT = 3.5
_NEAREST_M = 5.0


def start_wmediumd(reach: Reach) -> None:
    program = reach.plan.find_wmediumd()
    CONFIG_FILE.write_text(configuration(reach))
    # Some releases hold back their output when it goes to a file.
    command = ["stdbuf", "--output=L", str(program), "-l", _LOG_LEVEL, "-c", str(CONFIG_FILE)]
    with _LOG.open("wb") as log:
        process = subprocess.Popen(
            ["sh", "-c", _AGAIN_AFTER_SIGTERM, "sh", *command],
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            start_new_session=True,  # Ctrl-C at the prompt is not meant for it.
        )
    wait_for(
        lambda: process.poll() is not None or _READY in _LOG.read_text(errors="replace"),
        f"{program} to take over the radios",
    )
    if process.poll() is not None:
        last_words = _LOG.read_text(errors="replace").strip().rpartition("\n")[2] or "it gave no reason"
        raise LabError(f"{program} stopped with status {process.returncode}: {last_words}")


def configuration(reach: Reach) -> str:
    index = {radio: number for number, radio in enumerate(reach.radios.neighbours)}
    addresses = ", ".join(f'"{radio.address}"' for radio in index)
    rows = []
    for one, other in combinations(index, 2):  # wmediumd mirrors what is given in one direction.
        contact = reach.contacts.get((one, other))
        value = _snr_db(contact) if reach.radios.have_positions else f"{contact.loss if contact else 1:.6f}"
        rows.append(f"    ({index[one]}, {index[other]}, {value})")
    model, links = "snr" if reach.radios.have_positions else "prob", ",\n".join(rows)
    return (
        f"ifaces: {{ ids = [{addresses}]; }};\n"
        f'model: {{\n  type = "{model}";\n  links = (\n{links}\n  );\n}};\n'
    )


class Signals:
    """What a running wmediumd was given. A restart costs the frames in the air, so small drift waits."""

    def __init__(self, reach: Reach) -> None:
        self._given = reach
        self._given_at = -math.inf

    def follow(self, reach: Reach, now: float) -> bool:
        """Say whether wmediumd needs a restart, with ``reach``."""
        given = self._given.contacts
        if not reach.radios.have_positions:
            is_due = reach.contacts != given
        else:
            is_due = reach.contacts.keys() != given.keys() or (
                now >= self._given_at + _RESTART_PAUSE_S
                and any(
                    abs(_snr_db(c) - _snr_db(given[pair])) >= _DRIFT_DB for pair, c in reach.contacts.items()
                )
            )
        if is_due:
            self._given, self._given_at = reach, now
        return is_due


def _snr_db(contact: Contact | None) -> int:
    """Log-distance path loss. The filters decide on range, so no contact is weaker than the edge."""
    if contact is None or contact.length_m is None:
        return _SILENT_SNR_DB
    gain_db = 10 * _PATH_LOSS_EXPONENT * math.log10(RANGE_M / max(contact.length_m, _NEAREST_M))
    return _EDGE_SNR_DB + max(0, round(gain_db))
