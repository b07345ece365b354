"""Who leads, as etcd has it, and the writes that only the leader can make.

Under the prefix are these keys:

| ``generation``       | The versions of the keys and of the rows, and the last generation id given out |
| ``leader``           | The leader's API. It lasts as long as the leader's lease |
| ``members/LEASE``    | The API of each controller that runs |
| ``serial``           | The number of the leader's last write |
| ``checksum``         | A leader's generation id, and the sum of the rows as it left them |
| ``state/TABLE/KEY``  | A row of the state file |
| ``picture/DPID``     | What the leader knows of a switch |

Each leader writes its versions as it wins, so they are those of the last to have written. Earlier releases
read them too: they must stay in this key, under these names, whatever else a later version changes.
"""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import NamedTuple

from pydantic import BaseModel, ValidationError

from controller.standby import etcd
from controller.standby.etcd import CompactedError, Etcd, EtcdError, NotFoundError
from controller.standby.mastership import latest
from controller.store import SCHEMA_VERSION, StoreError

FORMAT_VERSION = 1
LEASE_S = 2  # The least that etcd grants, unless its election timeout is shortened.

_PROMPT_S, _PATIENT_S = 0.5, 4.0
_KEYS_PER_PAGE = 500
_READS = 3  # A compaction between two pages ends one.
# By default etcd takes 128 steps and 1.5 MiB in one transaction.
_MAX_STEPS, _MAX_BYTES = 120, 2**20
_SERIAL = re.compile("[0-9]{20}")


class DeposedError(StoreError):
    def __init__(self) -> None:
        super().__init__("this controller no longer leads")


class TooNewError(EtcdError):
    """A later release has written the keys. Waiting will not help."""


class _Versions(BaseModel):
    """``version`` is that of the keys, and ``state_version`` that of the state file whose rows they hold."""

    version: int = 1
    state_version: int = 2


class _Generation(_Versions):
    generation: int


class Leader(NamedTuple):
    url: str
    generation: int
    lease: int


class Mark(NamedTuple):
    """How far the keys have got: a leader's generation id, and the number of its last write.

    It only ever goes forward, unless etcd is restored from a backup, wiped or edited. Etcd's own revision
    would not show all that, since a restore may raise it.
    """

    generation: int = 0
    serial: int = 0

    def is_before(self, other: "Mark") -> bool:
        if self.generation == other.generation:
            return self.serial < other.serial
        return latest(self.generation, other.generation) == other.generation

    def or_later(self, other: "Mark") -> "Mark":
        return other if self.is_before(other) else self

    def __str__(self) -> str:
        return (
            f"write {self.serial} of generation {self.generation}" if self.generation else "no leader's keys"
        )


class Tally(NamedTuple):
    """The election at one moment. ``members`` has the leases of the controllers that run."""

    leader: Leader | None
    members: frozenset[int]
    mark: Mark
    generation_revision: int


class Election:
    def __init__(self, client: Etcd, prefix: str) -> None:
        self.client = client
        self.prefix = prefix

    def enter(self, url: str, lease_s: int = LEASE_S) -> int:
        """Return a new lease, with which the caller counts as a member."""
        lease = int(self.client.call("lease/grant", {"TTL": lease_s}, _PROMPT_S)["ID"])
        self.client.transact([], [etcd.put(f"{self.prefix}/members/{lease:x}", url, lease)], _PROMPT_S)
        return lease

    def renew(self, lease: int) -> float:
        """Return for how many seconds the lease now lasts."""
        return float(self.client.call("lease/keepalive", {"ID": lease}, _PROMPT_S).get("TTL", 0))

    def revoke(self, lease: int) -> None:
        with suppress(NotFoundError):
            self.client.call("lease/revoke", {"ID": lease}, _PROMPT_S)

    def count(self) -> Tally:
        steps = [etcd.get(f"{self.prefix}/{name}") for name in ("leader", "generation", "serial")]
        found = self.client.transact([], [*steps, etcd.get_all(f"{self.prefix}/members")], _PROMPT_S)
        assert found is not None
        leaders, generations, serials, members = found
        generation = self._read_generation(generations[0]) if generations else 0
        return Tally(
            next((Leader(held.value, generation, held.lease) for held in leaders), None),
            frozenset(member.lease for member in members),
            Mark(generation, next((int(s.value) for s in serials if _SERIAL.fullmatch(s.value)), 0)),
            generations[0].modified if generations else 0,
        )

    def stand(self, tally: Tally, lease: int, url: str, above: int = 0) -> None:
        """Become the leader if nobody has since the tally. The next tally shows who did.

        The generation id is later than ``above`` too, since switches keep theirs when etcd is set up anew.
        """
        leader = Leader(url, (latest(tally.mark.generation, above) + 1) % 2**64, lease)
        self.install(tally, leader, 0, etcd.was_created_at(f"{self.prefix}/leader", 0))

    def install(self, tally: Tally, leader: Leader, serial: int, *conditions: etcd.Json) -> None:
        """Write a leader's keys, unless another has done so since the tally."""
        record = _Generation(
            version=FORMAT_VERSION, state_version=SCHEMA_VERSION, generation=leader.generation
        )
        self.client.transact(
            [*conditions, etcd.was_modified_at(f"{self.prefix}/generation", tally.generation_revision)],
            [
                etcd.put(f"{self.prefix}/leader", leader.url, leader.lease),
                etcd.put(f"{self.prefix}/generation", record.model_dump_json()),
                etcd.put(f"{self.prefix}/serial", _padded(serial)),
            ],
            _PROMPT_S,
        )

    def changes(self, silence_s: float) -> Iterator[None]:
        return self.client.watch(f"{self.prefix}/leader", silence_s)

    def read(self, folder: str) -> dict[str, str]:
        """Return a folder's values as of one moment, by their keys less the prefix."""
        for _ in range(_READS - 1):
            with suppress(CompactedError):
                return self._read_pages(folder)
        return self._read_pages(folder)

    def checksum_left_for(self, leader: Leader) -> str | None:
        """Return it if the leader before this one wrote it. Earlier releases write none."""
        found = self.client.transact([], [etcd.get(f"{self.prefix}/checksum")], _PROMPT_S)
        generation, _, checksum = (found[0][0].value if found and found[0] else "").partition(" ")
        return checksum if generation == str(leader.generation - 1) else None

    def _read_pages(self, folder: str) -> dict[str, str]:
        found: dict[str, str] = {}
        page: etcd.Json = {"more": True}
        last, revision = "", 0
        while page.get("more"):
            asked = etcd.span(f"{self.prefix}/{folder}", last) | {
                "limit": _KEYS_PER_PAGE,
                "revision": revision,
            }
            page = self.client.call("kv/range", asked, _PATIENT_S)
            revision = revision or int(page["header"]["revision"])
            for last, value, *_ in etcd.entries(page):
                found[last.removeprefix(f"{self.prefix}/")] = value
        return found

    def _read_generation(self, entry: etcd.Entry) -> int:
        """The versions come first, since a later one may give the rest another form."""
        try:
            self._require_known(_Versions.model_validate_json(entry.value))
            return _Generation.model_validate_json(entry.value).generation
        except ValidationError:
            raise EtcdError(f"etcd's key {entry.key} is not Flowloom's; set etcd_prefix") from None

    def _require_known(self, versions: _Versions) -> None:
        for what, found, known in (
            ("keys", versions.version, FORMAT_VERSION),
            ("state", versions.state_version, SCHEMA_VERSION),
        ):
            if found > known:
                raise TooNewError(
                    f"etcd holds {what} of version {found} under {self.prefix}, which needs a newer Flowloom "
                    f"(this one reads up to version {known}); upgrade it, or set another etcd_prefix"
                )


class Pen:
    """Writes for one leader. Etcd refuses them once it no longer leads, or if it lacks an earlier one.

    A write that timed out may still be on its way. Each has a serial number, so that etcd refuses it too if a
    later one has overtaken it. ``mark`` is that of the last write that etcd has confirmed.

    ``has_company`` is set whenever anybody else may have changed a key, Flowloom's or not.
    """

    def __init__(self, election: Election, leader: Leader) -> None:
        self.leader = leader
        self.mark = Mark(leader.generation)
        self.has_company = False
        self._election = election
        self._prefix = election.prefix
        self._serial = 0
        self._revision: int | None = None
        self._timeout_s = _PROMPT_S

    def is_confirmed_by(self, tally: Tally) -> bool:
        return tally.leader == self.leader and tally.mark.serial <= self._serial

    def write(self, changes: Mapping[str, str | None], checksum: str | None = None) -> None:
        """``None`` deletes a key. Many changes are made in parts, in order. With none, it only checks.

        ``checksum`` is that of the rows afterwards. Between two parts, etcd has none.
        """
        key = f"{self._prefix}/serial"
        for steps, is_last in self._parts(changes):
            if checksum:
                name, value = f"{self._prefix}/checksum", f"{self.leader.generation} {checksum}"
                steps.append(etcd.put(name, value) if is_last else etcd.delete(name))
            self._serial = serial = self._serial + 1
            conditions = [
                etcd.has_lease(f"{self._prefix}/leader", self.leader.lease),
                etcd.is_greater(key, _padded(self.mark.serial - 1)),
                etcd.is_less(key, _padded(serial + 1)),
            ]
            # Without a read, a member would check the conditions alone, and not ask the majority.
            numbered = [*steps, etcd.put(key, _padded(serial))] if steps else [etcd.get(key)]
            try:
                answer = self._election.client.call(
                    "kv/txn", {"compare": conditions, "success": numbered}, self._timeout_s
                )
            except EtcdError:
                self._timeout_s = min(_PATIENT_S, 2 * self._timeout_s)  # It may only be slow.
                raise
            if not answer.get("succeeded"):
                raise DeposedError
            before, self._revision = self._revision, int(answer["header"]["revision"])
            self.has_company |= before != self._revision - bool(steps)
            if steps:
                self.mark = self.mark.or_later(Mark(self.leader.generation, serial))
        self._timeout_s = _PROMPT_S

    def reinstate(self, tally: Tally, lease: int) -> None:
        """Take the lead back in an etcd that has gone back, from whomever it names. The rows are not written.

        The generation id stays, so a later leader that is still running does the same in turn, and wins.
        """
        self._serial += 1
        self.leader = self.leader._replace(lease=lease)
        self.mark = Mark(self.leader.generation, self._serial)
        self._election.install(tally, self.leader, self._serial)

    def _parts(self, changes: Mapping[str, str | None]) -> Iterator[tuple[list[etcd.Json], bool]]:
        """Yield the steps of each, and whether it is the last."""
        steps: list[etcd.Json] = []
        size = 0
        for name, value in changes.items():
            key = f"{self._prefix}/{name}"
            its_size = len(key.encode()) + len((value or "").encode())
            if steps and (len(steps) == _MAX_STEPS or size + its_size > _MAX_BYTES):
                yield steps, False
                steps, size = [], 0
            steps.append(etcd.delete(key) if value is None else etcd.put(key, value))
            size += its_size
        yield steps, True


def _padded(serial: int) -> str:
    """Etcd compares values as text."""
    return f"{serial:020}"
