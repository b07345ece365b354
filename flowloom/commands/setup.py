"""Commands that install and check what the controller and the lab need."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from flowloom._installing import Step

commands = typer.Typer()


@commands.command()
def setup(
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Show the steps, and take none.")] = False,
    vm: Annotated[bool, typer.Option("--vm", help="Also add QEMU, for labs in a virtual machine.")] = False,
) -> None:
    """Add what the controller and the lab need: Ryu, Open vSwitch and Mininet."""
    from tempfile import TemporaryDirectory

    from flowloom._installing import SetupError

    with TemporaryDirectory(prefix="flowloom-") as scratch:
        steps, obstacles = _plan(Path(scratch), vm)
        if steps:
            print(f"Setup {'would' if dry_run else 'will'}:")
        elif not obstacles:
            print("Nothing to install.")
        for number, step in enumerate(steps, 1):
            print(f"{number}. {step.purpose}\n     {step}")
        try:
            for number, step in enumerate([] if dry_run else steps, 1):
                print(f"Step {number} of {len(steps)} ...", flush=True)
                step.take()
        except SetupError as error:
            obstacles.append(str(error))
    for obstacle in obstacles:
        print(f"flowloom: {obstacle}", file=sys.stderr)
    if obstacles:
        raise typer.Exit(1)
    if not dry_run:
        doctor(vm)


@commands.command()
def doctor(
    vm: Annotated[bool, typer.Option("--vm", help="Check for labs in a virtual machine.")] = False,
) -> None:
    """Say what the controller and the lab still lack, and how to get it."""
    from flowloom._prerequisites import examine

    lacking = False
    for text, remedy, optional in examine(vm):
        if remedy is None:
            print(f"ok       {text}", flush=True)
        else:
            print(
                f"{'optional' if optional else 'missing':<8} {text}\n         to get it: {remedy}", flush=True
            )
            lacking |= not optional
    if lacking:
        raise typer.Exit(1)
    print(f"All is ready. Try `flowloom {'lab grid:2x2 --vm' if vm else 'demo'}`.")


def _plan(scratch: Path, vm: bool) -> tuple[list["Step"], list[str]]:
    """Return the steps, and why others cannot be taken. The controller is of use even without the lab."""
    from flowloom._installing import SetupError, ryu_steps, system_steps
    from flowloom._prerequisites import missing_packages, ryu_trouble

    steps, obstacles = [], []
    try:
        steps += ryu_steps(scratch) if ryu_trouble() else []
    except SetupError as error:
        obstacles.append(str(error))
    try:
        steps += system_steps(packages) if (packages := missing_packages(vm)) else []
    except SetupError as error:
        obstacles.append(str(error))
    return steps, obstacles
