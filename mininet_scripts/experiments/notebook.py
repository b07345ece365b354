"""Where an experiment writes down what it measured, and under which conditions."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mininet_scripts.errors import LabError, with_log
from mininet_scripts.testbed import Reservation, Testbed
from topologies.model import Network

Row = dict[str, str | float]


class Notebook:
    """``progress`` is told in a few words what is measured next. ``new_lab`` is ``flowloom.Lab``."""

    def __init__(self, progress: Callable[[str], None], new_lab: Callable[..., Testbed]) -> None:
        self.rows: list[Row] = []
        self.notes: list[str] = []
        self.controller_log = ""
        self.progress = progress
        self.new_lab = new_lab

    def record(self, **row: str | float) -> None:
        self.rows.append({name: round(v, 6) if isinstance(v, float) else v for name, v in row.items()})

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    @contextmanager
    def lab(self, network: Network, **arguments: object) -> Iterator[Testbed]:
        """Run a lab and note what it is made of. An error in it comes with the controller's last words."""
        with self.new_lab(network, **arguments) as lab:
            for line in lab.notes:
                self.note(line)
            try:
                yield lab
            except LabError as error:
                raise LabError(with_log(error, "The controller's log", lab.log())) from None
            self.controller_log += lab.log()


def granted(reservation: Reservation) -> Reservation:
    """Insist on a reservation without which the measurement would mean nothing."""
    if not reservation.accepted:
        raise LabError(f"the controller rejected a request that should fit: {reservation.reason}")
    return reservation
