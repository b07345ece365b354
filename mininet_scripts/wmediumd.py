"""wmediumd as the medium of a lab's hwsim radios: it adds airtime, acknowledgements and loss."""

import subprocess

from mininet_scripts.errors import LabError
from mininet_scripts.medium import AirPlan
from mininet_scripts.plan import RUN_FOLDER
from mininet_scripts.programs import wait_for
from mininet_scripts.radios import Radios

_CONFIG_FILE = RUN_FOLDER / "wmediumd.conf"
_LOG = RUN_FOLDER / "wmediumd.log"
# This level has the line that says it is ready, and not yet a line for each lost frame.
_LOG_LEVEL = "5"
_READY = "REGISTER SENT"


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
    """Radios that share no link lose every frame, so wmediumd's range is exactly the network's."""
    index = {radio: position for position, radio in enumerate(radios.neighbours)}
    addresses = ", ".join(f'"{radio.address}"' for radio in index)
    links = ",\n".join(
        f"    ({index[sender]}, {index[receiver]}, {plan.loss_on(link.id):.6f})"
        for sender, neighbours in radios.neighbours.items()
        for receiver, link in neighbours.items()
    )
    return (
        f"ifaces: {{ ids = [{addresses}]; }};\n"
        f'model: {{\n  type = "prob";\n  default_prob = 1.0;\n  links = (\n{links}\n  );\n}};\n'
    )
