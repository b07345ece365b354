"""The command that runs simulated comparisons."""

import typer

commands = typer.Typer()
