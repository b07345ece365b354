"""The arguments and options that several commands take."""

from typing import Annotated

import typer

NetworkName = Annotated[
    str,
    typer.Argument(
        metavar="NETWORK",
        help="A file, or a name such as goodnet, mesh20, zoo:Geant2012, sndlib:germany50 or grid:4x5.",
    ),
]
Encoding = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="The code page of files that are not Unicode, such as cp1250."),
]
