"""The command that measures with real packets."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated

import typer

from flowloom.commands._output import print_verdicts
from flowloom.commands._restart import become_root
from topologies.errors import InputError

commands = typer.Typer()


@commands.command()
def experiment(
    name: Annotated[
        str,
        typer.Argument(
            metavar="NAME",
            help="qos-routing, timeouts, multicast, energy, in-band, failures, guarantees, "
            "engineering, wireless or mobility.",
        ),
    ],
    quick: Annotated[bool, typer.Option("--quick", help="A small run, to see the experiment work.")] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where to write; results/lab-NAME by default.")
    ] = None,
) -> None:
    """Measure a comparison with real packets in the lab, and write CSV, plots and a report."""
    from flowloom._experiments.catalogue import experiment_named, measure
    from flowloom._report.files import write_whole
    from flowloom._report.folder import write_report

    experiment_named(name)
    folder = out or Path("results", f"lab-{name}" + "-quick" * quick)
    _require_writable(folder)
    become_root()
    report, log = measure(name, quick, lambda step: print(step, file=sys.stderr, flush=True))
    with _for_the_sudo_user(folder):
        page = write_report(report, folder)
        write_whole(folder / "controller.log", log)
    print_verdicts(report, page)


def _require_writable(folder: Path) -> None:
    """Find out before the measuring, and with the user's own rights."""
    try:
        nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from None
    if not nearest.is_dir():
        raise InputError(f"cannot write to {folder}: {nearest} is not a folder")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"cannot write to {folder}: {nearest} is not writable")


@contextmanager
def _for_the_sudo_user(folder: Path) -> Iterator[None]:
    """Give the folders and files that the block makes to the user who came through sudo."""

    def present() -> set[tuple[Path, int]]:
        paths = (*folder.absolute().parents, folder, *folder.glob("*"))
        return {(path, path.lstat().st_ino) for path in paths if path.exists()}

    before = present()
    try:
        yield
    finally:
        # There may be no such user, and some file systems have no owners.
        with suppress(KeyError, ValueError, PermissionError):
            for path, _ in present() - before:
                os.lchown(path, int(os.environ["SUDO_UID"]), int(os.environ["SUDO_GID"]))
