"""wmediumd as the medium of a lab's hwsim radios: it adds airtime, acknowledgements, signal and loss.

It takes one model at a time. Its ``path_loss`` model would let positions overrule the network's links, so
where the radios have positions, the path loss is worked out here, for links only, and given to its ``snr``
model. That model has no place for a configured loss, which is left to the filters of air.py. Without
positions, its ``prob`` model takes each link's loss. In both, radios that share no link hear nothing.
"""

import math
import subprocess
from itertools import combinations

from mininet_scripts.errors import LabError
from mininet_scripts.plan import RUN_FOLDER
from mininet_scripts.programs import wait_for
from mininet_scripts.radios.layout import RadioLink, Radios
from mininet_scripts.radios.medium import AirPlan
from topologies.generators.radio_mesh import RANGE_M

_CONFIG_FILE = RUN_FOLDER / "wmediumd.conf"
_LOG = RUN_FOLDER / "wmediumd.log"
# This level has the line that says it is ready, and not yet a line for each lost frame.
_LOG_LEVEL = "5"
_READY = "REGISTER SENT"

# At the edge of range, wmediumd loses one full frame in 10^9 at 24 Mbit/s, and all of them at 48 and 54.
# Multicast has no retries and no rate control, so it has to go at a rate that every link carries.
EDGE_MBPS = 24
_EDGE_SNR_DB = 17
_SILENT_SNR_DB = -100
_PATH_LOSS_EXPONENT = 3.5
_NEAREST_M = 5.0


def start_wmediumd(radios: Radios, plan: AirPlan) -> None:
    program = plan.find_wmediumd()
    _CONFIG_FILE.write_text(configuration(radios, plan))
    with _LOG.open("wb") as log:
        process = subprocess.Popen(
            # Some releases hold back their output when it goes to a file.
            ["stdbuf", "--output=L", str(program), "-l", _LOG_LEVEL, "-c", _CONFIG_FILE],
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


def configuration(radios: Radios, plan: AirPlan) -> str:
    index = {radio: number for number, radio in enumerate(radios.neighbours)}
    addresses = ", ".join(f'"{radio.address}"' for radio in index)
    rows = []
    for one, other in combinations(index, 2):  # wmediumd mirrors what is given in one direction.
        link = radios.neighbours[one].get(other)
        value = _snr_db(link) if radios.have_positions else f"{plan.loss_on(link.id) if link else 1:.6f}"
        rows.append(f"    ({index[one]}, {index[other]}, {value})")
    model, links = "snr" if radios.have_positions else "prob", ",\n".join(rows)
    return (
        f"ifaces: {{ ids = [{addresses}]; }};\n"
        f'model: {{\n  type = "{model}";\n  links = (\n{links}\n  );\n}};\n'
    )


def _snr_db(link: RadioLink | None) -> int:
    """Log-distance path loss. A link is in range however long it is, so none is weaker than the edge."""
    if link is None or link.length_m is None:
        return _SILENT_SNR_DB
    gain_db = 10 * _PATH_LOSS_EXPONENT * math.log10(RANGE_M / max(link.length_m, _NEAREST_M))
    return _EDGE_SNR_DB + max(0, round(gain_db))
