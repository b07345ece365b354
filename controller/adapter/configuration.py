"""Reads Flowloom's options from the files that Ryu was given, and sets up the log as they say."""

import json
import logging
from datetime import datetime
from pathlib import Path
from typing import Any

from controller.adapter.ini_file import read_options
from controller.settings import Settings


def read_settings(conf: Any) -> Settings:
    paths = [Path(name).expanduser() for name in conf.config_file]
    paths += [path for folder in conf.config_dirs for path in sorted(Path(folder).glob("*.conf"))]
    return Settings.model_validate(read_options(paths))


class _JsonLines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return json.dumps(
            {
                "time": datetime.fromtimestamp(record.created)
                .astimezone()
                .isoformat(timespec="milliseconds"),
                "level": record.levelname.lower(),
                "message": super().format(record),
                **getattr(record, "fields", {}),
            }
        )


def format_log(settings: Settings) -> None:
    """Handlers that the user gave a format, through Ryu's ``--log-config-file``, keep it."""
    text = logging.Formatter("%(asctime)s.%(msecs)03d %(levelname)-7s %(message)s", "%H:%M:%S")
    for handler in logging.getLogger().handlers:
        if handler.formatter is None:
            handler.setFormatter(_JsonLines() if settings.log_format == "json" else text)
