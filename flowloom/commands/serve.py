"""The command that runs the solver service."""

import sys
from typing import Annotated

import typer

commands = typer.Typer()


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
