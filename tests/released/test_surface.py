"""Programs written against a release keep working. If one of these fails, mend the code, not the facts."""

import inspect
from dataclasses import make_dataclass
from importlib.metadata import version
from typing import Annotated, Literal

import pytest
import typer
from fastapi import FastAPI
from pydantic import create_model
from typer.testing import CliRunner

import flowloom
from flowloom.cli import app
from tests.controller.fakes.api import api_client
from tests.released import surface
from tests.released.release import FIRST, RELEASES, State


@pytest.fixture(scope="module", params=RELEASES, ids=lambda release: release.name)
def release(request):
    return request.param


@pytest.fixture(scope="module")
def call(release, tmp_path_factory):
    client = api_client(State(release).upgraded(tmp_path_factory.mktemp("state"), energy=True))

    def call(method, path, body):
        reply = client.simulate_request(method, path, json=body)
        return reply.status_code, reply.text

    return call


@pytest.mark.parametrize("part", surface.parts(None))
def test_nothing_released_is_gone_and_nothing_more_is_required(release, call, part):
    released = (release / "surface" / f"{part}.txt").read_text().splitlines()
    assert released
    assert surface.breaks(released, list(surface.parts(call)[part]())) == []


def test_the_command_tells_its_version():
    done = CliRunner().invoke(app, ["--version"])
    assert (done.exit_code, done.output) == (0, f"flowloom {version('flowloom')}\n")


# The checks themselves. Each of these turns some fields into one kind of surface, and lists its facts.


def _dataclass(fields, **more):
    listed = [
        (name, kind) if default is ... else (name, kind, default) for name, (kind, default) in fields.items()
    ]
    return make_dataclass("Thing", listed, **more)


def as_class(fields):
    return surface.class_facts("Thing", _dataclass(fields))


def as_solver(fields):
    return surface.solver_facts("thing", _dataclass(fields, bases=(flowloom.Solver,), kw_only=True))


def as_options(fields):
    return surface.options(create_model("Options", **fields))


def as_command(fields):
    def command(**_):
        pass

    flags = {name: (Annotated[kind, typer.Option()], default) for name, (kind, default) in fields.items()}
    model = _dataclass(flags)
    command.__signature__, command.__annotations__ = inspect.signature(model), model.__annotations__
    application = typer.Typer()
    application.command()(command)
    return surface.commands(application)


def as_body(fields):
    def route(body: create_model("Body", **fields)):
        pass

    api = FastAPI()
    api.post("/things")(route)
    return surface.route_facts(api.openapi())


def as_answer(fields):
    api = FastAPI()
    api.get("/things", response_model=list[create_model("Answer", **fields)])(list)
    return surface.route_facts(api.openapi())


def as_value(fields):
    return surface.value_facts("answer", [dict.fromkeys(fields, 0)])


def as_labels(fields):
    labels = ",".join(f'{name}="x"' for name in fields)
    return surface.metrics(f"# TYPE things gauge\nthings{{{labels}}} 1\n")


def as_metrics(fields):
    return surface.metrics("".join(f"# TYPE {name} gauge\n{name} 1\n" for name in fields))


INPUTS = [as_class, as_solver, as_options, as_command, as_body]
OUTPUTS = [as_answer, as_value, as_labels, as_metrics]
NEEDED, OPTIONAL = (int, ...), (int, 1)
BEFORE = {"rate": NEEDED, "size": OPTIONAL}


def breaks(kind, after, before=BEFORE):
    return "\n".join(surface.breaks(list(kind(before)), list(kind(after))))


@pytest.mark.parametrize("kind", INPUTS + OUTPUTS)
def test_an_addition_passes_and_a_removal_or_renaming_fails(kind):
    assert breaks(kind, BEFORE | {"extra": OPTIONAL}) == ""
    assert "size" in breaks(kind, {"rate": NEEDED})
    assert "size" in breaks(kind, {"rate": NEEDED, "length": OPTIONAL})


@pytest.mark.parametrize("kind", INPUTS)
def test_requiring_more_fails_and_requiring_less_passes(kind):
    assert "extra" in breaks(kind, {"rate": NEEDED, "extra": NEEDED}, before={"rate": NEEDED})
    assert "size" in breaks(kind, BEFORE | {"size": NEEDED})
    assert breaks(kind, BEFORE | {"rate": OPTIONAL}) == ""


@pytest.mark.parametrize("kind", [as_class, as_options, as_command, as_body])
def test_another_default_fails(kind):
    assert "defaults to 1" in breaks(kind, BEFORE | {"size": (int, 2)})


@pytest.mark.parametrize("kind", [as_solver, as_options, as_body])
def test_a_choice_may_be_added_but_not_withdrawn(kind):
    few, many = {"mode": (Literal["a", "b"], "a")}, {"mode": (Literal["a", "b", "c"], "a")}
    assert breaks(kind, many, before=few) == ""
    assert "may be 'c'" in breaks(kind, few, before=many)


def test_an_argument_that_is_put_in_front_of_another_fails():
    assert "size at position 1" in breaks(as_class, {"rate": NEEDED, "extra": OPTIONAL, "size": OPTIONAL})


def test_an_answer_may_gain_a_field_that_is_always_there_but_not_lose_one_at_times():
    assert breaks(as_answer, BEFORE | {"extra": NEEDED}) == ""
    assert "always has rate" in breaks(as_answer, BEFORE | {"rate": OPTIONAL})


def test_breaks_in_the_real_package_are_noticed(monkeypatch):
    released = (FIRST / "surface/python.txt").read_text().splitlines()
    monkeypatch.setattr(flowloom, "__all__", [name for name in flowloom.__all__ if name != "free_mbps"])
    monkeypatch.delattr(flowloom.Solution, "to_dict")
    monkeypatch.setattr(flowloom.Solver, "__abstractmethods__", frozenset({"place", "plan"}))
    assert set(surface.breaks(released, list(surface.python_names()))) >= {
        "gone: free_mbps: can be called",
        "gone: Solution.to_dict: can be called",
        "new: Solver: requires a method plan",
    }
