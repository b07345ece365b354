"""Reads the ``[flowloom]`` section of Ryu's configuration files. It does not import Ryu."""

import configparser
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path

from controller.settings import Settings, warn_of_code_page
from topologies.errors import InputError, nearest, unknown
from topologies.forms import validate
from topologies.text import read_text

SECTION = "flowloom"


def read_options(paths: Iterable[Path], flags: Mapping[str, str] | None = None) -> dict[str, str]:
    """Return the valid ``[flowloom]`` options of some files. Later files win, and ``flags`` over all.

    Ryu's own reader ignores options that it does not know, so it would let a misspelling pass.
    """
    options: dict[str, str] = {}
    sources = []
    for path in paths:
        if section := _read_section(path):
            options |= section
            sources.append(str(path))
    if flags:
        options |= flags
        sources.append("the command line")
    try:
        validate(Settings, options)
    except InputError as error:
        raise InputError(f"{', '.join(sources)}: {error}") from None
    return options


def _read_section(path: Path) -> dict[str, str]:
    # Ryu's own options sit under [DEFAULT], which must not spill into ours.
    parser = configparser.ConfigParser(
        interpolation=None, default_section="", strict=False, inline_comment_prefixes=("#", ";")
    )
    try:
        parser.read_string(read_text(path, note=partial(warn_of_code_page, path)), str(path))
    except configparser.MissingSectionHeaderError as error:
        raise InputError(
            f"{path}: line {error.lineno} comes before any section; start with [{SECTION}]"
        ) from None
    except configparser.ParsingError as error:
        raise InputError(f"{path}: line {error.errors[0][0]} is not of the form `name = value`") from None
    options: dict[str, str] = {}
    for name in parser.sections():
        if name.strip().casefold() == SECTION:
            options |= {option: _unquoted(value) for option, value in parser[name].items()}
        elif nearest(name, [SECTION], cutoff=0.75):
            raise InputError(f"{path}: {unknown('section', name, [SECTION])}")
    return options


def _unquoted(value: str) -> str:
    return value[1:-1] if len(value) > 1 and value[0] == value[-1] and value[0] in "\"'" else value
