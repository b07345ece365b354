"""Lets Ryu 4.34 start on current eventlet.

``ryu.app.wsgi`` imports ``eventlet.wsgi.ALREADY_HANDLED``, which eventlet has removed, and ``ryu-manager``
imports that module before it loads any app. So this file is installed at the top level beside a ``.pth``
file, and runs whenever the interpreter starts. It must stay cheap: it imports nothing until Ryu asks.

Ryu also reads its configuration files before it loads any app, and ends in a traceback over a byte-order
mark, a code page or an indented line. So the hook has those files tidied first.
"""

import sys

TYPE_CHECKING = False  # Importing it from typing would slow every start of Python.
if TYPE_CHECKING:
    from typing import Any


class _AlreadyHandled:
    """What Ryu returns as the body of a response after it has taken over the socket."""

    def __iter__(self) -> "_AlreadyHandled":
        # Current eventlet learns of a takeover from this flag instead of from the body.
        sys.modules["eventlet.wsgi"].WSGI_LOCAL.already_handled = True
        return self

    def __next__(self) -> bytes:
        raise StopIteration


def _parse_configuration(parser: "Any") -> None:
    """Takes the place of oslo.config's method, which opens the file as UTF-8 and parses its lines."""
    from oslo_config.iniparser import BaseParser, ParseError

    with open(parser.filename, "rb") as file:  # noqa: PTH123 - oslo expects this error of a missing file
        data = file.read()
    try:
        BaseParser.parse(parser, _tidy_lines(data))
    except ParseError as error:
        cause = error.msg
        if parser.section is None:
            cause = "it comes before any section; start with [flowloom], or [DEFAULT] for Ryu's own options"
        print(f"ryu-manager: {parser.filename}: line {error.lineno}: {cause}", file=sys.stderr)
        sys.exit(2)


def _tidy_lines(data: bytes) -> list[str]:
    """An indented line continues a value only if it is indented further than that value's name."""
    if data[:2] in (b"\xff\xfe", b"\xfe\xff") or b"\0" in data[:2]:
        marked = data[:2] in (b"\xff\xfe", b"\xfe\xff")
        text = data.decode("utf-16" if marked else "utf-16-le" if data[0] else "utf-16-be", "replace")
    else:
        text = data.decode("utf-8-sig", "surrogateescape")
    lines, depth = [], None
    for line in text.replace("\N{NO-BREAK SPACE}", " ").rstrip("\x1a\0").splitlines():
        bare = line.lstrip()
        indent = len(line) - len(bare)
        if depth is not None and indent > depth and bare:
            lines.append(line)
            continue
        lines.append(bare)
        depth = indent if bare[:1] not in ("", "#", ";", "[") else None
    return lines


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
        elif name == "ryu.flags":
            import oslo_config.cfg

            oslo_config.cfg.ConfigParser.parse = _parse_configuration  # type: ignore[method-assign,assignment]


sys.meta_path.insert(0, _BeforeRyuWsgi())
