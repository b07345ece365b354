"""Builds a Mininet ``Topo`` as ``mn --custom FILE --topo CHOICE`` does, and prints its layout.

Arguments: FILE (empty for Mininet's own topologies), CHOICE, and the most nodes and links.
"""

import inspect
import json
import os
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any, NoReturn

from mininet import clean, net, node, topo, topolib, util

_BUILT_IN = {
    "minimal": topo.MinimalTopo,
    "single": topo.SingleSwitchTopo,
    "reversed": topo.SingleSwitchReversedTopo,
    "linear": topo.LinearTopo,
    "tree": topolib.TreeTopo,
    "torus": topolib.TorusTopo,
}


class _Refusal(BaseException):
    """Not an Exception, so that the user's code does not swallow it."""


class _NetworkStarts(BaseException):
    """The file goes on to build a real network, from the Topo in its arguments if there is one."""


def _disarm(most_nodes: int, most_links: int) -> None:
    """Many files start Mininet without asking whether they are the main program."""

    def stop(_: object, topo: object = None, *args: object, **kwargs: object) -> NoReturn:
        raise _NetworkStarts(topo)

    def limit(method: str, most: int, what: str) -> None:
        original, calls = getattr(topo.Topo, method), iter(range(most))

        def counted(*args: object, **kwargs: object) -> object:
            if next(calls, None) is None:
                raise _Refusal(f"more than the limit of {most:,} {what}")
            return original(*args, **kwargs)

        setattr(topo.Topo, method, counted)

    net.Mininet.__init__ = node.Node.__init__ = stop
    clean.cleanup = clean.Cleanup.cleanup = lambda: None
    limit("addNode", most_nodes, "nodes")
    limit("addLink", most_links, "links")


def _topologies_in(file: Path) -> dict[str, Callable[..., Any]]:
    module = sys.modules["_users_topology"] = ModuleType("_users_topology")
    module.__file__, sys.argv = str(file), [str(file)]
    sys.path.insert(0, str(file.absolute().parent))
    built = None
    try:
        exec(compile(file.read_bytes(), str(file), "exec"), vars(module))
    except _NetworkStarts as start:
        (built,) = start.args
    if isinstance(table := vars(module).get("topos"), dict) and table:
        return {str(name): make for name, make in table.items()}
    if isinstance(built, topo.Topo):
        return {type(built).__name__: lambda *a, **k: type(built)(*a, **k) if a or k else built}
    return {
        name: value
        for name, value in vars(module).items()
        if inspect.isclass(value) and issubclass(value, topo.Topo) and value.__module__ == module.__name__
    }


def _build(file: str, choice: str) -> tuple[str, Any]:
    known = _topologies_in(Path(file)) if file else _BUILT_IN
    name, args, kwargs = util.splitArgs(choice)
    if not known:
        raise _Refusal("defines no Mininet Topo; a script that builds its own network is for `flowloom run`")
    if file and not name and len(known) == 1:
        (name,) = known
    if name not in known:
        cause = f"has no topology {name!r}" if name else "needs a topology's name after a colon"
        raise _Refusal(f"{cause}; there is {', '.join(known)}")
    built = known[name](*args, **kwargs)
    if not isinstance(built, topo.Topo):
        raise _Refusal(f"{name} gives a {type(built).__name__}, and no Mininet Topo")
    return name, built


def _layout(file: str, choice: str) -> dict[str, object]:
    try:
        name, built = _build(file, choice)
    except _Refusal as refusal:
        return {"error": str(refusal)}
    except _NetworkStarts:
        return {"error": "starts a network while it builds its Topo; such a script is for `flowloom run`"}
    except SyntaxError as error:
        return {"error": f"line {error.lineno}: not Python 3: {error.msg}"}
    except MemoryError:
        raise
    except (Exception, SystemExit) as error:
        lines = [
            frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file
        ]
        place = f"line {lines[-1]}: " if lines else ""
        return {"error": f"{place}{type(error).__name__}: {error}"}
    return {
        "name": name,
        "switches": [{**built.nodeInfo(switch), "name": switch} for switch in built.switches()],
        "hosts": [{**built.nodeInfo(host), "name": host} for host in built.hosts()],
        "links": [options for _, _, options in built.links(sort=True, withInfo=True)],
    }


def main(file: str, choice: str, most_nodes: str, most_links: str) -> None:
    with os.fdopen(os.dup(1), "w") as answer:
        os.dup2(2, 1)  # The user's code may print.
        _disarm(int(most_nodes), int(most_links))
        json.dump(_layout(file, choice), answer, default=repr, skipkeys=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
