"""What the host asks of the guest, and how a program knows that it runs in one.

The host opens three streams. The first is for control: the job goes in as a line of JSON and READY comes
back, then each byte that goes in is a signal for the command, and the byte that comes back is its exit
status. The second is standard input and output, and the third is standard error. Any later stream is a
connection to the controller's API.
"""

import os
from typing import NamedTuple

READY = b"r"


class Job(NamedTuple):
    """``shared`` maps 9p tags to the folders that the guest may write to.

    With ``terminal``, in rows and columns, the command gets one as its input and both its outputs.
    """

    command: list[str]
    folder: str
    environment: dict[str, str]
    shared: dict[str, str]
    terminal: tuple[int, int] | None


def in_guest() -> bool:
    return "FLOWLOOM_VM" in os.environ
