"""The command that moves a controller's state between its file and etcd."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from flowloom.commands._output import print_lines
from topologies.errors import InputError, printable

commands = typer.Typer()

_ETCD = "etcd"


@commands.command("copy-state")
def copy_state(
    source: Annotated[str, typer.Argument(help="A state file, or etcd's URL[,URL].")],
    target: Annotated[str, typer.Argument(help="The other of the two.")],
    config: Annotated[
        Path | None,
        typer.Option(
            help="The controller's options, for etcd's prefix and TLS. Then 'etcd' stands for the URLs."
        ),
    ] = None,
    replace: Annotated[bool, typer.Option("--replace", help="Lose what the target holds.")] = False,
) -> None:
    """Copy a state file into etcd, or etcd's state into a file."""
    from controller import offline
    from topologies.forms import validate

    if _is_etcd(source) == _is_etcd(target):
        raise InputError("give one state file, and one address of etcd, such as http://127.0.0.1:2379")
    urls, file = (source, target) if _is_etcd(source) else (target, source)
    options = offline.read_options([config] if config else []) | ({} if urls == _ETCD else {"etcd": urls})
    settings = validate(offline.Settings, options)
    if not settings.etcd:
        raise InputError("give etcd's URL, or with --config a file that has the option etcd")
    try:
        rows = offline.copy_state(settings, Path(file), into_etcd=_is_etcd(target), may_replace=replace)
    except offline.EtcdError as error:
        print(printable(f"flowloom: {error}"), file=sys.stderr)
        raise typer.Exit(1) from None
    counts = ", ".join(f"{table.replace('_', ' ')}: {count}" for table, count in rows.items())
    print_lines([f"Copied to {target} ({counts or 'it was empty'})."])


def _is_etcd(word: str) -> bool:
    return word == _ETCD or "://" in word
