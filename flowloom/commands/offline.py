"""Commands that need neither root nor a controller."""

import typer

commands = typer.Typer()
