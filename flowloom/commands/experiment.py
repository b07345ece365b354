"""The command that measures with real packets."""

import typer

commands = typer.Typer()
