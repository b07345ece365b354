"""The command that runs simulated comparisons."""

import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

from flowloom.commands._assignments import parse_assignments
from flowloom.commands._output import INTERRUPTED, print_verdicts
from topologies.errors import InputError, printable

commands = typer.Typer()


@commands.command()
def study(
    name: Annotated[
        str,
        typer.Argument(
            metavar="NAME",
            help="wireless, energy, energy-failures, multicast, multicast-days, active-links, bottleneck,"
            " or a study file.",
        ),
    ],
    quick: Annotated[bool, typer.Option("--quick", help="A small run, to see the study work.")] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where to write and resume; results/NAME by default.")
    ] = None,
    seeds: Annotated[int | None, typer.Option(metavar="N", help="Run the seeds from 1 to N.")] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="A setting of the study; repeatable."),
    ] = None,
    only: Annotated[
        list[str] | None, typer.Option(metavar="SOLVER", help="Run just this solver for now; repeatable.")
    ] = None,
    redo: Annotated[
        list[str] | None, typer.Option(metavar="SOLVER", help="Run this solver afresh; repeatable.")
    ] = None,
    workers: Annotated[
        int | None,
        typer.Option(
            metavar="N", min=1, max=1024, help="Processes on this machine; one per core by default."
        ),
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on the Dask cluster of this scheduler.")
    ] = None,
    encoding: Annotated[
        str | None, typer.Option(metavar="NAME", help="The code page of a study file that is not Unicode.")
    ] = None,
) -> None:
    """Compare solvers in simulation, and write CSV, plots and a report. Run it again to resume."""
    from flowloom._report.folder import write_report
    from flowloom._studies.catalogue import find_study
    from flowloom._studies.conduct import catch_up, check_solvers, report_on
    from flowloom._studies.journal import Journal
    from flowloom._studies.runs import StudyError, jobs_of
    from flowloom._studies.workers import cluster_workers, local_workers

    if workers and scheduler is not None:
        raise InputError("--workers counts processes on this machine, so it does not go with --scheduler")
    assignments = [*([] if seeds is None else [f"seeds={seeds}"]), *(settings or [])]
    chosen = find_study(name, parse_assignments(assignments), quick, encoding)
    only, redo = only or [], redo or []
    check_solvers(chosen, [*only, *redo])
    folder = out or Path("results", Path(name).stem + "-quick" * quick)
    jobs, journal = list(jobs_of(chosen)), Journal(folder)
    journal.forget(job.key for job in jobs if job.case.solver in redo)
    wanted = [job for job in jobs if not only or job.case.solver in (*only, *redo)]
    try:
        catch_up(wanted, journal, local_workers(workers) if scheduler is None else cluster_workers(scheduler))
    except (StudyError, KeyboardInterrupt) as error:
        advice = "run the command again" + ", without --redo," * bool(redo) + " to resume"
        print(f"flowloom: {str(error) or 'interrupted'}", file=sys.stderr)
        print(printable(f"Finished runs are kept in {folder}; {advice}."), file=sys.stderr)
        raise typer.Exit(1 if isinstance(error, StudyError) else INTERRUPTED) from None
    options = ["--quick"] * quick + [word for setting in assignments for word in ("--set", setting)]
    options += ["--encoding", encoding] if encoding else []
    report = report_on(chosen, jobs, journal, shlex.join(["flowloom", "study", name, *options]), quick)
    print_verdicts(report, write_report(report, folder))
