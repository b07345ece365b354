"""The commands that take a running controller's links and switches out of use, and put them back."""

from typing import Annotated, Any

import typer

from flowloom.commands._asking import DEFAULT_API, Api, Json, ask, failure, given, path_of, show
from flowloom.commands._output import print_lines
from flowloom.commands._times import EndsAt, StartsAt, read_time
from flowloom.commands.controller_text import drain_lines
from topologies.errors import InputError

commands = typer.Typer(help="Take links and switches out of use, and put them back.", no_args_is_help=True)


@commands.command()
def add(
    link: Annotated[str | None, typer.Option(metavar="ID", help="The link to drain.")] = None,
    node: Annotated[str | None, typer.Option(metavar="ID", help="Or the switch.")] = None,
    starts_at: StartsAt = None,
    ends_at: EndsAt = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Show what would move, and what not.")] = False,
    force: Annotated[bool, typer.Option("--force", help="Go on even if that breaks reservations.")] = False,
    api: Api = DEFAULT_API,
    as_json: Json = False,
) -> None:
    """Return once its traffic has left, or it is scheduled. If it is refused, the exit status is 1."""
    if (link is None) == (node is None):
        raise InputError("give either --link or --node")
    times = given(starts_at=read_time("Start", starts_at), ends_at=read_time("End", ends_at))
    answer = ask(api, "POST", "/v1/drains", given(link=link, node=node, dry_run=dry_run, force=force) | times)
    show(answer, drain_lines, as_json)
    if "error" in answer:
        raise failure(answer["error"])


@commands.command("list")
def list_(api: Api = DEFAULT_API, as_json: Json = False) -> None:
    """Show what is out of use, or is going to be."""

    def lines(drains: list[Any]) -> list[str]:
        return [line for drain in drains for line in drain_lines(drain)] or ["No drains."]

    show(ask(api, "GET", "/v1/drains"), lines, as_json)


@commands.command()
def release(
    ids: Annotated[list[str], typer.Argument(metavar="ID...", help="Of a drain, or of its link or node.")],
    api: Api = DEFAULT_API,
) -> None:
    """Put links or switches back into use."""
    for id_ in ids:
        ask(api, "DELETE", path_of("drains", id_))
        print_lines([f"{id_}: released"])
