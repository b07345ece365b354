"""Lets Ryu 4.34 start on current eventlet.

``ryu.app.wsgi`` imports ``eventlet.wsgi.ALREADY_HANDLED``, which eventlet has removed, and ``ryu-manager``
imports that module before it loads any app. So this file is installed at the top level beside a ``.pth``
file, and runs whenever the interpreter starts. It must stay cheap: it imports nothing until Ryu asks.
"""

import sys


class _AlreadyHandled:
    """What Ryu returns as the body of a response after it has taken over the socket."""

    def __iter__(self) -> "_AlreadyHandled":
        # Current eventlet learns of a takeover from this flag instead of from the body.
        sys.modules["eventlet.wsgi"].WSGI_LOCAL.already_handled = True
        return self

    def __next__(self) -> bytes:
        raise StopIteration


class _BeforeRyuWsgi:
    """An import finder that finds nothing, and only watches for Ryu."""

    @staticmethod
    def find_spec(name: str, path: object = None, target: object = None) -> None:
        if name == "ryu":
            import warnings

            # Nine lines at every start, about a choice that is Ryu's and not the user's.
            warnings.filterwarnings("ignore", r"\s*Eventlet is deprecated")
        elif name == "ryu.app.wsgi":
            import eventlet.wsgi

            vars(eventlet.wsgi).setdefault("ALREADY_HANDLED", _AlreadyHandled())


sys.meta_path.insert(0, _BeforeRyuWsgi())
