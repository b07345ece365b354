"""The state file's tables in memory, with every change of a row noted for etcd."""

import json
import sqlite3
import zlib
from collections.abc import Callable, Iterator, Mapping
from itertools import count, starmap
from pathlib import Path

from pydantic import BaseModel, ValidationError

from controller.store import Store, StoreError

FOLDER = "state"

_MAX_ROW_BYTES = 1_400_000  # By default etcd takes 1.5 MiB at once.

Changes = dict[str, str | None]
_Columns = dict[str, str | int | float | None]


class _Row(BaseModel):
    """``place`` keeps the order in which rows came."""

    place: int
    row: _Columns


class Tables(Store):
    """A store as keys and values. It goes by the schema, and so holds whatever the state file does."""

    def __init__(self, path: Path | str) -> None:
        super().__init__(path)
        names = self._db.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall()
        # For each table, its columns, and whether each is part of the primary key.
        self._tables: dict[str, dict[str, bool]] = {
            table: dict(self._db.execute("SELECT name, pk > 0 FROM pragma_table_info(?)", [table]))
            for (table,) in names
        }

    def export(self) -> dict[str, str]:
        with self._errors():
            rows = [
                row
                for table in self._tables
                for row in self._db.execute(
                    f"SELECT {self._key_of(table, table)}, {self._json_of(table, table)} "
                    f"FROM {table} ORDER BY rowid"
                )
            ]
        return {key: _value(place, columns) for place, (key, columns) in enumerate(rows)}

    def replace(self, values: Mapping[str, str]) -> dict[str, int]:
        """Hold these rows and no others, or else change nothing. Return their places."""
        rows = sorted(self._read(values), key=lambda pair: pair[1].place)
        with self._errors(), self._db:
            self._db.execute("BEGIN")
            for table in self._tables:
                self._db.execute(f"DELETE FROM {table}")
            for key, row in rows:
                names, marks = ", ".join(row.row), ", ".join("?" * len(row.row))
                try:
                    self._db.execute(
                        f"INSERT INTO {_table_of(key)} ({names}) VALUES ({marks})", [*row.row.values()]
                    )
                except (sqlite3.IntegrityError, OverflowError):
                    raise _damaged(key) from None
                self.pause()
        return {key: row.place for key, row in rows}

    def _read(self, values: Mapping[str, str]) -> Iterator[tuple[str, _Row]]:
        for key, value in values.items():
            try:
                row = _Row.model_validate_json(value)
            except ValidationError:
                raise _damaged(key) from None
            if not row.row or not row.row.keys() <= self._tables.get(_table_of(key), {}).keys():
                raise _damaged(key)
            yield key, row
            self.pause()

    def _key_of(self, table: str, row: str) -> str:
        parts = (f"{row}.{name}" for name, is_key in self._tables[table].items() if is_key)
        return f"'{FOLDER}/{table}/' || " + " || '/' || ".join(parts)

    def _json_of(self, table: str, row: str) -> str:
        return "json_object({})".format(", ".join(f"'{name}', {row}.{name}" for name in self._tables[table]))


class Replica(Tables):
    """The leader's store. A write returns at once, and is safe only when etcd has taken it.

    So the core never waits for etcd, and whoever acknowledges a change must. ``on_change`` may not use
    the store.
    """

    def __init__(
        self,
        values: Mapping[str, str],
        on_change: Callable[[], None],
        pause: Callable[[], None] = lambda: None,
    ) -> None:
        super().__init__(":memory:")
        self._pause = pause
        self.path = "etcd"
        self._places = self.replace(values)
        self._new_places = count(max(self._places.values(), default=0) + 1)
        self._latest = dict(values)
        self._sum = sum(starmap(_crc, values.items()))
        self._unkept: Changes = {}
        self._db.create_function("changed", 0, on_change)
        self._db.execute("CREATE TEMP TABLE changes (key TEXT, row TEXT)")
        for table in self._tables:
            old, new, row = (
                self._key_of(table, "OLD"),
                self._key_of(table, "NEW"),
                self._json_of(table, "NEW"),
            )
            written = (
                "SELECT RAISE(ABORT, 'the record is too large for it') "
                f"WHERE length(CAST({new} || {row} AS BLOB)) > {_MAX_ROW_BYTES};"
                f"INSERT INTO changes VALUES ({new}, {row});"
            )
            removed = f"INSERT INTO changes VALUES ({old}, NULL);"
            for verb, noting in (("INSERT", written), ("UPDATE", written), ("DELETE", removed)):
                self._db.execute(
                    f"CREATE TEMP TRIGGER {verb}_{table} AFTER {verb} ON {table} "
                    f"BEGIN {noting} SELECT changed(); END"
                )

    @property
    def checksum(self) -> str:
        """Of the rows as it began with them, or as they are once etcd has taken the last ``unkept``."""
        return f"{len(self._latest)} {self._sum:x}"

    def pause(self) -> None:
        self._pause()

    def has_kept_all(self) -> bool:
        return not self.unkept()

    def unkept(self) -> Changes:
        """Return what etcd has yet to take, in the order of the last change to each row."""
        for key, columns in self._db.execute("SELECT * FROM changes ORDER BY rowid").fetchall():
            if columns is not None and key not in self._places:
                self._places[key] = next(self._new_places)
            value = columns and _value(self._places[key], columns)
            if value != self._latest.get(key):
                self._sum += _crc(key, value) - _crc(key, self._latest.get(key))
                self._unkept.pop(key, None)
                self._unkept[key] = self._latest[key] = value
            if value is None:
                self._latest.pop(key, None)
                self._places.pop(key, None)
        self._db.execute("DELETE FROM changes")
        return dict(self._unkept)

    def mend(self, found: Mapping[str, str]) -> list[str]:
        """Take what etcd holds, and have every row written again that is not as it was left. Return those."""
        unkept = self.unkept()
        wrong = [key for key, value in self._latest.items() if found.get(key) != value and key not in unkept]
        wrong += [key for key in found if key not in self._latest and key not in unkept]
        self._unkept |= {key: self._latest.get(key) for key in wrong}
        return wrong

    def note_kept(self, changes: Changes) -> None:
        self._unkept = {key: new for key, new in self._unkept.items() if changes.get(key, "") != new}


def _value(place: int, columns: str) -> str:
    return f'{{"place":{place},"row":{columns}}}'


def _crc(key: str, value: str | None) -> int:
    return zlib.crc32(f"{key} {value}".encode()) if value else 0


def _table_of(key: str) -> str:
    return key.split("/")[1]


def _damaged(key: str) -> StoreError:
    return StoreError(f"etcd's key {json.dumps(key)} is damaged; it is left as it is")
