"""Copies a state file into etcd, and back."""

from collections import Counter
from collections.abc import Mapping
from contextlib import closing, suppress
from pathlib import Path

from controller.standby.election import Election, Pen
from controller.standby.etcd import EtcdError
from controller.standby.replica import FOLDER, Replica, Tables
from topologies.errors import InputError

NO_API = ""  # What stands for the leader's address while a copy is made.

_LEASE_S = 120


def copy_into_etcd(path: Path, election: Election, *, may_replace: bool) -> Counter[str]:
    """Return the rows per table. It leads meanwhile, so that no controller starts on half of them."""
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    with closing(Tables(path)) as tables:
        values = tables.export()
    with closing(Replica({}, lambda: None)) as trial:
        trial.replace(values)  # It refuses a row that etcd would.
    tally = election.count()
    lease = election.enter(NO_API, _LEASE_S)
    try:
        if tally.leader is None:
            election.stand(tally, lease, NO_API)
        if (leader := election.count().leader) is None or leader.lease != lease:
            where = f" at {leader.url}" if leader and leader.url else ""
            raise InputError(f"a controller{where} is using etcd; stop all controllers first")
        present = election.read(FOLDER)
        if present and not may_replace:
            raise InputError(f"etcd already holds state under {election.prefix}; give --replace to lose that")
        Pen(election, leader).write({**dict.fromkeys(present), **values})
    finally:
        with suppress(EtcdError):
            election.revoke(lease)
    return _rows(values)


def copy_out_of_etcd(election: Election, path: Path, *, may_replace: bool) -> Counter[str]:
    """The copy is of one moment, so controllers may go on running."""
    if not election.count().generation_revision:
        raise InputError(f"no controller has used etcd under {election.prefix}")
    values = election.read(FOLDER)
    with closing(Tables(path)) as tables:
        if tables.export() and not may_replace:
            raise InputError(f"{path} already holds state; give --replace to lose that")
        tables.replace(values)
    return _rows(values)


def _rows(values: Mapping[str, str]) -> Counter[str]:
    return Counter(key.split("/")[1] for key in values)
