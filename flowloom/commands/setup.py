"""Commands that install and check what the controller and the lab need."""

import typer

commands = typer.Typer()
