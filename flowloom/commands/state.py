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
    from contextlib import closing

    from controller.adapter.ini_file import read_options
    from controller.settings import Settings
    from controller.standby.copying import copy_into_etcd, copy_out_of_etcd
    from controller.standby.election import Election
    from controller.standby.etcd import Etcd, EtcdError
    from controller.store import StoreError
    from topologies.forms import validate

    if _is_etcd(source) == _is_etcd(target):
        raise InputError("give one state file, and one address of etcd, such as http://127.0.0.1:2379")
    urls = source if _is_etcd(source) else target
    settings = validate(
        Settings, read_options([config] if config else []) | ({} if urls == _ETCD else {"etcd": urls})
    )
    if not settings.etcd:
        raise InputError("give etcd's URL, or with --config a file that has the option etcd")
    try:
        with closing(Etcd(settings)) as client:
            election = Election(client, settings.etcd_prefix)
            if _is_etcd(source):
                rows = copy_out_of_etcd(election, Path(target), may_replace=replace)
            else:
                rows = copy_into_etcd(Path(source), election, may_replace=replace)
    except EtcdError as error:
        print(printable(f"flowloom: {error}"), file=sys.stderr)
        raise typer.Exit(1) from None
    except StoreError as error:
        raise InputError(str(error)) from None
    counts = ", ".join(f"{table.replace('_', ' ')}: {count}" for table, count in rows.items())
    print_lines([f"Copied to {target} ({counts or 'it was empty'})."])


def _is_etcd(word: str) -> bool:
    return word == _ETCD or "://" in word
