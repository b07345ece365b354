"""Writes a file whole or not at all."""

import os
from contextlib import suppress
from pathlib import Path

from topologies.errors import InputError


def write_whole(path: Path, content: str | bytes) -> None:
    """Make the folder if need be. After a failure or an interruption, an earlier file is as it was."""
    draft = path.with_name(f".flowloom-{os.getpid()}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(content.encode() if isinstance(content, str) else content)
        draft.replace(path)
    except FileExistsError:
        raise InputError(f"cannot write {path}: {path.parent} is not a folder") from None
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    finally:
        with suppress(OSError):
            draft.unlink()
