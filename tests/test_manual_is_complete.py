"""The manual mentions everything that a user can set, run, call or scrape."""

import re

import pytest
import typer.main
from prometheus_client.parser import text_string_to_metric_families

import flowloom
from controller.api.schema import openapi_document
from controller.settings import Settings
from flowloom.cli import app
from tests.controller.api.test_views import start
from tests.test_manual import PAGES


def code_on(*names):
    """What these pages, or all, set as code."""
    text = "".join(page.read_text() for page in PAGES if not names or page.name in names)
    return " ".join(" ".join(re.findall(r"```.*?```|`[^`]+`", text, re.DOTALL)).split())


def missing(names, code):
    names = sorted(set(names))
    assert names
    return [name for name in names if not re.search(rf"(?<![\w-]){re.escape(name)}(?![\w/-])", code)]


def commands(name="flowloom", command=None):
    command = command or typer.main.get_command(app)
    yield name, command
    for word, inner in getattr(command, "commands", {}).items():
        yield from commands(f"{name} {word}", inner)


def flags():
    parameters = (parameter for _, command in commands() for parameter in command.params)
    return [name for one in parameters for name in (*one.opts, *one.secondary_opts) if name.startswith("--")]


def endpoints():
    paths = openapi_document()["paths"]
    return [f"{method.upper()} {path}" for path in paths for method in paths[path].keys() - {"parameters"}]


def fields():
    schemas = openapi_document()["components"]["schemas"].values()
    return [name for schema in schemas for name in schema.get("properties", ())]


def metrics():
    _, get = start()
    for family in text_string_to_metric_families(get("/metrics").text):
        yield family.name.removeprefix("flowloom_") + "_total" * (family.type == "counter")


KINDS = {
    "options": (lambda: Settings.model_fields, ["configuration.md"]),
    "commands": (lambda: dict(commands()), ["commands.md"]),
    "flags": (flags, []),
    "endpoints": (endpoints, ["api.md"]),
    "fields": (fields, []),
    "metrics": (metrics, ["api.md"]),
    "solvers": (flowloom.solver_names, ["README.md"]),
    "client": (lambda: [name for name in dir(flowloom.Client) if name[0] != "_"], ["python.md"]),
    "lab": (lambda: [name for name in dir(flowloom.Lab) if name[0] != "_"], ["python.md"]),
}


@pytest.mark.parametrize("kind", KINDS)
def test_the_manual_mentions_all(kind):
    names, pages = KINDS[kind]
    assert missing(names(), code_on(*pages)) == []
