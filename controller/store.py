"""What must survive the controller, in SQLite: reservations, drains, pair routes, and sleeping links."""

import os
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from controller.ports import Cable, PortId

# Version 2 adds drains. Its requests and flows may have more fields, and its routes are kept per flow.
# Version 3 adds pair routes and the last ids. Beside a reservation's routes stands who displaced whom.
# Version 4 adds the times of requests and drains, routes that are booked ahead, and the flows' new fields:
# max_mbps, a match on dscp, and whole nodes and prefixes as ends. Earlier rows are valid as they are.
SCHEMA_VERSION = 4

_APPLICATION_ID = 0x464C4C4D  # "FLLM"
# One transaction takes an empty file, or one of an earlier version, to this one.
_SCHEMA = f"""
BEGIN;
CREATE TABLE IF NOT EXISTS reservations (
    id TEXT PRIMARY KEY, request TEXT NOT NULL, flows TEXT NOT NULL, route TEXT NOT NULL
);
CREATE TABLE IF NOT EXISTS sleeping_links (
    low TEXT NOT NULL, high TEXT NOT NULL, speed_mbps REAL NOT NULL, delay_ms REAL NOT NULL,
    PRIMARY KEY (low, high)
);
CREATE TABLE IF NOT EXISTS drains (id TEXT PRIMARY KEY, drain TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS pair_routes (owner TEXT PRIMARY KEY, routes TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS last_ids (letter TEXT PRIMARY KEY, number INTEGER NOT NULL);
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {SCHEMA_VERSION};
COMMIT;
"""

Row = Sequence[object] | Mapping[str, object]


class StoreError(Exception):
    """The state file cannot be used. The message names it and the cause."""


class StoredReservation(NamedTuple):
    """All JSON: the request as posted, its flows with their groups, and how it last fared."""

    id: str
    request: str
    flows: str
    route: str


class Measured(NamedTuple):
    speed_mbps: float
    delay_ms: float


def default_path() -> Path:
    folder = os.environ.get("FLOWLOOM_STATE_DIR")
    home = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state")
    return (Path(folder) if folder else home / "flowloom") / "state.sqlite3"


class Store:
    """A write is on disk when it returns. The file stays locked, so two controllers cannot share it."""

    def __init__(self, path: Path | str) -> None:
        self.path = path
        with self._errors():
            if isinstance(path, Path):
                path.parent.mkdir(parents=True, exist_ok=True)
            self._db = self._connect()

    def reservations(self) -> list[StoredReservation]:
        with self._errors():
            return [
                StoredReservation(*row)
                for row in self._db.execute("SELECT * FROM reservations ORDER BY rowid")
            ]

    def save_reservation(self, reservation: StoredReservation) -> None:
        """One that is saved again keeps its place in the order."""
        self._write(
            "INSERT INTO reservations VALUES (:id, :request, :flows, :route) "
            "ON CONFLICT (id) DO UPDATE SET request = :request, flows = :flows, route = :route",
            reservation._asdict(),
        )

    def save_routes(self, routes: Mapping[str, str]) -> None:
        """A route is only a hint, so a repair does not wait for the disk. A power cut may lose it."""
        rows = zip(routes.values(), routes, strict=True)
        self._write("UPDATE reservations SET route = ? WHERE id = ?", *rows, waits=False)

    def delete_reservation(self, id_: str) -> None:
        self._write("DELETE FROM reservations WHERE id = ?", [id_])

    def drains(self) -> dict[str, str]:
        """Return the JSON of each, by its id."""
        with self._errors():
            return dict(self._db.execute("SELECT * FROM drains ORDER BY rowid"))

    def save_drain(self, id_: str, drain: str) -> None:
        self._write("INSERT OR REPLACE INTO drains VALUES (?, ?)", [id_, drain])

    def delete_drain(self, id_: str) -> None:
        self._write("DELETE FROM drains WHERE id = ?", [id_])

    def pair_routes(self, owner: str = "user") -> str:
        """Return an owner's routes, as one JSON list."""
        with self._errors():
            row = self._db.execute("SELECT routes FROM pair_routes WHERE owner = ?", [owner]).fetchone()
            return row[0] if row else "[]"

    def save_pair_routes(self, routes: str, owner: str = "user") -> None:
        """Replace them as a whole."""
        if routes == "[]":
            self._write("DELETE FROM pair_routes WHERE owner = ?", [owner])
        else:
            self._write("INSERT OR REPLACE INTO pair_routes VALUES (?, ?)", [owner, routes])

    def last_number(self, letter: str) -> int:
        """Return the highest number that an id with this letter has had."""
        with self._errors():
            row = self._db.execute("SELECT number FROM last_ids WHERE letter = ?", [letter]).fetchone()
            return int(row[0]) if row else 0

    def save_last_number(self, letter: str, number: int) -> None:
        """It reaches the disk at the latest with whatever is then saved under that id."""
        self._write("INSERT OR REPLACE INTO last_ids VALUES (?, ?)", [letter, number], waits=False)

    def sleeping_links(self) -> dict[Cable, Measured]:
        with self._errors():
            rows = self._db.execute("SELECT * FROM sleeping_links").fetchall()
            return {Cable(_port(low), _port(high)): Measured(*figures) for low, high, *figures in rows}

    def save_sleeping(self, cable: Cable, measured: Measured) -> None:
        self._write(
            "INSERT OR REPLACE INTO sleeping_links VALUES (?, ?, ?, ?)", [*map(_text, cable), *measured]
        )

    def delete_sleeping(self, cable: Cable) -> None:
        self._write("DELETE FROM sleeping_links WHERE low = ? AND high = ?", [*map(_text, cable)])

    def has_kept_all(self) -> bool:
        """Whether every write so far would outlast the controller. A store in etcd may lag."""
        return True

    def pause(self) -> None:
        """Whoever builds a core from many rows calls this after each, so that other work can go on."""

    def close(self) -> None:
        self._db.close()

    def _connect(self) -> sqlite3.Connection:
        db = sqlite3.connect(self.path, timeout=1, isolation_level=None, check_same_thread=False)
        try:
            self._prepare(db)
        except BaseException:
            db.close()
            raise
        return db

    def _prepare(self, db: sqlite3.Connection) -> None:
        """Write nothing until the file is known to be empty, or ours and whole."""
        db.executescript("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE; COMMIT")
        application, version, tables, verdict = (
            db.execute(question).fetchone()[0]
            for question in (
                "PRAGMA application_id",
                "PRAGMA user_version",
                "SELECT count(*) FROM sqlite_master",
                "PRAGMA quick_check",
            )
        )
        if (application, version, tables) == (0, 0, 0):
            db.executescript(_SCHEMA)
        elif application != _APPLICATION_ID:
            raise sqlite3.DatabaseError("it is another program's database")
        elif version > SCHEMA_VERSION:
            raise StoreError(f"{self.path} has version {version}, which needs a newer Flowloom")
        elif verdict != "ok":
            raise sqlite3.DatabaseError("database disk image is malformed")
        elif version < SCHEMA_VERSION:
            db.executescript(_SCHEMA)
        db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL")
        db.execute("SELECT count(*) FROM sqlite_master").fetchall()  # That opens the log.

    def _write(self, statement: str, *rows: Row, waits: bool = True) -> None:
        """One transaction. Unless it ``waits``, it outlasts a power cut only once a later one has."""
        with self._errors():
            self._db.execute(f"PRAGMA synchronous = {'FULL' if waits else 'NORMAL'}")
            with self._db:
                self._db.execute("BEGIN")
                self._db.executemany(statement, rows)

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise StoreError(f"cannot use {self.path}: {error.strerror}; set state_file") from None
        except sqlite3.IntegrityError as error:
            raise StoreError(f"cannot use {self.path}: {error}") from None
        except sqlite3.OperationalError as error:
            hint = "; another controller uses it, so set state_file" if "locked" in str(error) else ""
            raise StoreError(f"cannot use {self.path}: {error}{hint}") from None
        except (sqlite3.Error, ValueError) as error:
            raise StoreError(
                f"cannot use {self.path}: {error}; it is left as it is, so move it away to start afresh"
            ) from None


def _text(port: PortId) -> str:
    """A datapath id has 64 bits, one more than SQLite's positive integers."""
    return f"{port.dpid:016x}:{port.number}"


def _port(text: str) -> PortId:
    dpid, number = text.split(":")
    return PortId(int(dpid, 16), int(number))
