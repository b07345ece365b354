"""Commands that run a lab or a service."""

import os
import shutil
import signal
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from topologies.errors import InputError

if TYPE_CHECKING:
    from mininet_scripts.lab import Lab

commands = typer.Typer()

_Network = Annotated[
    str, typer.Argument(metavar="NETWORK", help="A file, or a built-in name such as goodnet.")
]
_INTERRUPTED = 128 + signal.SIGINT


@commands.command()
def demo(network: _Network = "goodnet") -> None:
    """Route unicast and multicast traffic in a lab, and check it with real packets."""
    from mininet_scripts.demo import check_suitable, run_demo
    from topologies.load import load_network

    loaded = load_network(network)
    check_suitable(loaded)
    _become_root()
    raise typer.Exit(0 if run_demo(loaded, sys.stdout) else 1)


@commands.command()
def lab(
    network: _Network,
    command: Annotated[
        list[str] | None, typer.Argument(metavar="[-- COMMAND...]", help="Run this in place of the prompt.")
    ] = None,
    config: Annotated[Path | None, typer.Option(help="A file of options for the controller.")] = None,
    log: Annotated[Path | None, typer.Option(help="Append the controller's log to this file.")] = None,
    controller: Annotated[bool, typer.Option(help="Leave it out to start your own in the lab.")] = True,
) -> None:
    """Emulate a network with the controller, and open a Mininet prompt or run a command in it."""
    from dataclasses import replace

    from controller.settings import read_options
    from mininet_scripts.lab import Lab
    from mininet_scripts.plan import LabPlan
    from topologies.load import load_network

    plan = LabPlan(load_network(network), read_options([config] if config else []), controller)
    if log:
        try:
            log.open("a").close()
        except OSError as error:
            raise InputError(f"{log}: {error.strerror}") from None
        plan = replace(plan, log=log.absolute())
    _become_root()
    with Lab(plan) as running:
        for line in running.describe():
            print(line, file=sys.stderr)
        raise typer.Exit(_hand_over(running, command or []))


@commands.command()
def serve(
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=0xFFFF, help="The port; 0 takes a free one.")] = 8081,
) -> None:
    """Run the solver service on its own, for a controller whose solver_url names it."""
    from solvers.service.listener import listen
    from solvers.service.server import serve

    listener = listen(host, port, "choose another with --host or --port")
    shown = f"[{host}]" if ":" in host else host
    print(
        f"The solver service listens on http://{shown}:{listener.getsockname()[1]}",
        file=sys.stderr,
        flush=True,
    )
    serve(listener)


def _hand_over(running: "Lab", command: list[str]) -> int:
    if not command:
        print("Try `pingall`, `h1 ping h2` or `log`. Leave with `exit` or Ctrl-D.", file=sys.stderr)
        if sys.stdin.isatty():
            signal.signal(signal.SIGINT, signal.SIG_IGN)  # At the prompt, Ctrl-C stops what runs there.
    running.hand_over(command)
    try:
        return running.wait()
    except KeyboardInterrupt:
        running.let_finish()
        return _INTERRUPTED


def _become_root() -> None:
    """Start again under sudo. Where there is none, the lab says that it needs root."""
    if os.geteuid() != 0 and shutil.which("sudo"):
        print("The lab needs root, to create network namespaces. Running it through sudo.", file=sys.stderr)
        ours = [f"{name}={value}" for name, value in os.environ.items() if name.startswith("FLOWLOOM_")]
        os.execvp("sudo", ["sudo", "env", *ours, sys.executable, "-B", "-P", "-m", "flowloom", *sys.argv[1:]])
