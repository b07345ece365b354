"""Makes the controller's code raise, as a bug in it would."""

import sys
from contextlib import contextmanager
from importlib import import_module
from inspect import CO_COROUTINE, CO_GENERATOR

# The code that deals with one request, frame, switch or solver call. The shared books are not among it:
# the ledger, the tables and the reconciler's plans, and the lists of links, hosts and reservations.
_ONE_INPUT = (
    *("controller.packets", "solvers.checker", "solvers.usage", "controller.store"),
    *(f"controller.routing.{name}" for name in ("compiler", "solver_session", "plain_paths", "policy")),
    *(f"controller.routing.{name}" for name in ("best_effort_routes", "audit", "pruning")),
    *(f"controller.network.{name}" for name in ("host_guard", "delivery")),
    *(f"controller.flows.{name}" for name in ("intake", "unicast")),
    *(f"controller.reservations.model.{name}" for name in ("endpoints", "installed_path", "sizing")),
    *(f"controller.reservations.model.{name}" for name in ("reporting", "delivery_watch")),
    *(f"controller.reservations.operations.{name}" for name in ("repair", "restoration")),
    "controller.reservations.stored",
    "controller.switches.comparison",
)
for _name in _ONE_INPUT:
    import_module(_name)  # A module that was renamed must not drop out unnoticed.


class InjectedError(Exception):
    pass


@contextmanager
def failing_at_call(number):
    """Raise in one call of such code, counted from the start of the block. Only the core's calls count."""

    def watch(frame, event, _):
        nonlocal number
        if frame.f_globals.get("__name__", "").startswith(_ONE_INPUT) and _is_for_the_core(frame):
            number -= 1
            if number < 0:
                raise InjectedError(frame.f_code.co_qualname)

    before = sys.gettrace()
    sys.settrace(watch)
    try:
        yield
    finally:
        sys.settrace(before)


def _is_for_the_core(frame):
    is_resumed = frame.f_code.co_flags & (CO_GENERATOR | CO_COROUTINE)  # Those are also entered to be closed.
    if frame.f_code.co_name.startswith("<") or is_resumed:
        return False
    while frame and not frame.f_globals.get("__name__", "").startswith(("tests.", "solvers.service")):
        frame = frame.f_back
    return frame is not None and frame.f_code.co_name in ("step", "_deliver")
