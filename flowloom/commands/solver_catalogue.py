"""What ``flowloom solvers`` says about each solver."""

import dataclasses
import inspect
import json
import textwrap
from collections.abc import Iterator
from typing import Any

from pydantic.fields import FieldInfo

from flowloom._solving import find_solver
from solvers.registry import solver_names
from solvers.solver import Feature, Solver
from topologies.errors import InputError

_WIDTH = 100


def catalogue(only: str | None) -> list[dict[str, Any]]:
    """Describe one solver, or all. Among all, one that cannot be loaded does not hide the others."""
    if only is not None:
        return [_entry(*find_solver(only))]
    entries = []
    for name in solver_names():
        try:
            entries.append(_entry(*find_solver(name)))
        except (InputError, ImportError) as error:
            entries.append({"name": name, "error": str(error)})
    return entries


def _entry(name: str, cls: type[Solver]) -> dict[str, Any]:
    description = inspect.cleandoc(cls.__doc__ or "")
    parameters = [field for field in dataclasses.fields(cls) if field.init]
    return {
        "name": name,
        # A dataclass without a docstring is given its signature as one.
        "description": "" if description.startswith(f"{cls.__name__}(") else description,
        "supports": [feature.value for feature in Feature if feature in cls.supports],
        "parameters": {field.name: _default(field) for field in parameters},
        "meanings": {field.name: meaning for field in parameters if (meaning := _meaning(field))},
    }


def _meaning(field: dataclasses.Field[object]) -> str | None:
    """The description in a pydantic ``Field``, which may be the default or part of an ``Annotated`` type."""
    notes = field.default, *reversed(getattr(field.type, "__metadata__", ()))
    return next(
        (note.description for note in notes if isinstance(note, FieldInfo) and note.description), None
    )


def _default(field: dataclasses.Field[object]) -> object:
    if isinstance(field.default, FieldInfo):
        return field.default.get_default(call_default_factory=True)
    if field.default_factory is not dataclasses.MISSING:
        return field.default_factory()
    return None if field.default is dataclasses.MISSING else field.default


def catalogue_lines(entries: list[dict[str, Any]], in_full: bool) -> Iterator[str]:
    for entry in entries:
        yield entry["name"]
        if "error" in entry:
            yield f"  cannot be loaded: {entry['error']}"
            continue
        for paragraph in entry["description"].split("\n\n")[: None if in_full else 1]:
            yield from _wrapped("", " ".join(paragraph.split()))
        yield from _wrapped("supports:   ", ", ".join(["wired paths", *entry["supports"]]))
        settings = (f"{key}={_as_typed(value)}" for key, value in entry["parameters"].items())
        yield from _wrapped("parameters: ", " ".join(settings))
        for key, meaning in entry["meanings"].items() if in_full else ():
            yield from _wrapped(f"  {key}: ", meaning)


def _as_typed(value: object) -> str:
    return value if isinstance(value, str) else json.dumps(value, separators=(",", ":"), default=str)


def _wrapped(label: str, text: str) -> list[str]:
    return textwrap.wrap(text, _WIDTH, initial_indent=f"  {label}", subsequent_indent=" " * (2 + len(label)))
