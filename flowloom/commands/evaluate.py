"""The command that judges routing methods on a series of traffic matrices."""

import json
import shlex
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

from flowloom.commands._arguments import Encoding, FieldMap, NetworkName, TwoWay, field_map, noted_network
from flowloom.commands._output import print_lines
from topologies.errors import InputError

commands = typer.Typer()


@commands.command()
def evaluate(
    network: NetworkName,
    traffic: Annotated[
        str,
        typer.Argument(
            metavar="TRAFFIC",
            help="A series of traffic matrices, in a file or a folder; or gravity[:STEPS][,seed=N], which "
            "makes one up.",
        ),
    ],
    methods: Annotated[
        list[str] | None,
        typer.Option(
            "--method",
            metavar="NAME",
            help="optimum, ecmp, ospf, k-paths, last-matrix or auto, which all run by default; standing; or "
            "your own FILE.py[:FUNCTION]; repeatable.",
        ),
    ] = None,
    scale: Annotated[float, typer.Option(metavar="FACTOR", help="Multiplies every rate.")] = 1.0,
    fail: Annotated[
        list[str] | None, typer.Option(metavar="LINK", help="This link is down throughout; repeatable.")
    ] = None,
    failures: Annotated[
        bool, typer.Option("--failures", help="Also fail each link in turn, before a method can react.")
    ] = False,
    threshold: Annotated[
        float,
        typer.Option(metavar="SHARE", help="auto spares moves as with this engineering_threshold."),
    ] = 0.0,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where to write the report; results/evaluate, unless with --json."),
    ] = None,
    workers: Annotated[
        int, typer.Option(metavar="N", min=1, max=1024, help="Processes for the built-in methods.")
    ] = 1,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run them on the Dask cluster of this scheduler.")
    ] = None,
    encoding: Encoding = None,
    fields: FieldMap = None,
    two_way: TwoWay = False,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print JSON, and nothing else, on standard output.")
    ] = False,
) -> None:
    """Compare routing methods on a series of traffic matrices, offline."""
    import flowloom
    from flowloom._evaluation.reporting import summary, write_evaluation
    from flowloom._evaluation.running import BASELINES
    from flowloom._studies.runs import StudyError
    from solvers.engineering.methods import MethodError

    if workers > 1 and scheduler is not None:
        raise InputError("--workers counts processes on this machine, so it does not go with --scheduler")
    loaded = noted_network(network, encoding, fields, two_way)
    series = flowloom.load_traffic(traffic, loaded, scale=scale, fields=field_map(fields), encoding=encoding)
    try:
        with redirect_stdout(sys.stderr):  # A user's method may print.
            result = flowloom.evaluate(
                loaded,
                series,
                methods or BASELINES,
                fail=fail or (),
                failures=failures,
                threshold=threshold,
                workers=workers,
                scheduler=scheduler,
                progress=True,
            )
    except (MethodError, StudyError) as error:
        print(f"flowloom: {error}", file=sys.stderr)
        raise typer.Exit(1) from None
    print_lines([json.dumps(result)] if as_json else _table(summary(result)))
    if out is not None or not as_json:
        settings = {"network": network, "traffic": traffic, "scale": scale, "fail": fail or []}
        settings["threshold"] = threshold
        command = shlex.join(["flowloom", *sys.argv[1:]])
        page = write_evaluation(result, out or Path("results", "evaluate"), command, settings)
        with redirect_stdout(sys.stderr if as_json else sys.stdout):
            print_lines([f"Report: {page}"])


def _table(rows: Sequence[Mapping[str, str]]) -> Iterator[str]:
    lines = [list(rows[0]), *(list(row.values()) for row in rows)]
    first, *widths = (max(map(len, column)) for column in zip(*lines, strict=True))
    for name, *figures in lines:
        yield "  ".join([name.ljust(first), *map(str.rjust, figures, widths)])
