"""Runs one of the programs in ``parsers/``, so that no file can make this process hang or swell."""

import json
import resource
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from topologies.errors import InputError

_PARSERS = Path(__file__).parent.parent / "parsers"


def parse_apart(
    program: str, *arguments: object, text: str = "", cpu_s: int, memory_mb: int | None = None
) -> dict[str, Any]:
    """Return the JSON that it prints. Without ``memory_mb`` it runs a user's code, which may print too."""
    command = [sys.executable, "-B", "-P", str(_PARSERS / f"{program}.py"), *map(str, arguments)]
    errors = None if memory_mb is None else subprocess.DEVNULL
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=errors) as process:
        with suppress(OSError, AttributeError):  # Only Linux can limit another process.
            resource.prlimit(process.pid, resource.RLIMIT_CORE, (0, 0))
            resource.prlimit(process.pid, resource.RLIMIT_CPU, (cpu_s, cpu_s + 1))
            if memory_mb is not None:
                resource.prlimit(process.pid, resource.RLIMIT_DATA, (memory_mb * 10**6,) * 2)
        output, _ = process.communicate(text.encode())
    if process.returncode == -signal.SIGXCPU:
        raise InputError(f"takes more than the limit of {cpu_s} s to read")
    if process.returncode != 0 or not output:
        raise InputError(
            f"ended with status {process.returncode} before it gave a topology"
            if memory_mb is None
            else f"is damaged, or takes more than the limit of {memory_mb} MB to read"
        )
    answer: dict[str, Any] = json.loads(output)
    if "error" in answer:
        raise InputError(answer["error"])
    return answer
