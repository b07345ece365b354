"""The election, its fence and the copying of state, against real etcd."""

import shutil
from contextlib import closing
from pathlib import Path

import pytest

from controller.settings import Settings
from controller.standby import etcd
from controller.standby.election import DeposedError, Election, Pen
from controller.standby.etcd import Etcd, EtcdError
from controller.store import Store, StoredReservation
from tests.flowloom.conftest import run as run
from tests.lab.etcd_server import certificate, free_port, running_etcd

pytestmark = pytest.mark.lab

RELEASED = Path(__file__).parents[1] / "released/0.1.0/state.sqlite3"


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with running_etcd(tmp_path_factory.mktemp("etcd")) as options:
        yield options


@pytest.fixture
def options(server, tmp_path):
    return server | {"etcd_prefix": f"/{tmp_path}"}


def election_on(options):
    return Election(Etcd(Settings(**options)), options["etcd_prefix"])


def elected(election, url="http://one", above=0):
    election.stand(election.count(), election.enter(url, 60), url, above)
    return election.count().leader


def write_config(options):
    Path("flowloom.conf").write_text("\n".join(["[flowloom]", *map(" = ".join, options.items())]))
    return "--config", "flowloom.conf"


def test_one_wins_and_a_deposed_leader_writes_nothing(options):
    election = election_on(options | {"etcd": f"https://127.0.0.1:{free_port()},{options['etcd']}"})
    empty, first = election.count(), elected(election)
    election.stand(empty, election.enter("http://two"), "http://two")
    assert election.count().leader == first
    old = Pen(election, first)
    old.write({"state/drains/a": "1"})
    election.revoke(first.lease)
    election.stand(empty, election.enter("http://late"), "http://late")
    second = elected(election, "http://two", above=40)
    assert (first.generation, second.generation, second.url) == (1, 41, "http://two")
    for changes in ({"state/drains/a": None}, {}):
        with pytest.raises(DeposedError):
            old.write(changes)
    assert election.read("state") == {"state/drains/a": "1"}


def test_a_write_that_arrives_late_does_not_undo_a_later_one(options, monkeypatch):
    election, held_up = election_on(options), []
    pen = Pen(election, elected(election))

    def time_out(*call):
        held_up.append(call)
        raise EtcdError("timed out")

    with monkeypatch.context() as patch:
        patch.setattr(election.client, "call", time_out)
        with pytest.raises(EtcdError):
            pen.write({"state/drains/a": "1"})
    pen.write({"state/drains/a": None})
    election.client.call(*held_up[0])
    assert election.read("state") == {}


def test_more_than_etcd_takes_at_once_goes_in_and_comes_out(options):
    election = election_on(options)
    rows = {f"state/drains/{n}": "x" * (700_000 if n < 3 else 10) for n in range(1200)}
    Pen(election, elected(election)).write(rows)
    assert election.read("state") == rows


@pytest.mark.parametrize(
    ("value", "message"),
    [('{"version": 2, "generation": 1}', "needs a newer Flowloom"), ("on", "is not Flowloom's")],
)
def test_keys_of_a_later_release_or_another_program_are_left_alone(options, value, message):
    election = election_on(options)
    election.client.transact([], [etcd.put(f"{election.prefix}/generation", value)], 5)
    with pytest.raises(EtcdError, match=message):
        election.count()


def test_state_goes_into_etcd_and_back_and_nothing_is_overwritten_unasked(options, run):
    config = write_config(options)
    shutil.copy(RELEASED, "old.db")
    with closing(Store(Path("old.db"))) as old:
        old.save_drain("d", "{}")
        held = old.reservations(), old.drains(), old.sleeping_links()
    assert "no controller has used etcd" in run("copy-state", "etcd", "new.db", *config).err
    assert f"reservations: {len(held[0])}" in run("copy-state", "old.db", "etcd", *config).out
    with closing(Store(Path("new.db"))) as new:
        new.save_reservation(StoredReservation("other", "{}", "[]", "[]"))
    for ends in (("old.db", options["etcd"]), (options["etcd"], "new.db")):
        status, _, err = run("copy-state", *ends, *config)
        assert (status, "already holds state" in err) == (2, True)
        assert run("copy-state", *ends, *config, "--replace").status == 0
    with closing(Store(Path("new.db"))) as new:
        assert (new.reservations(), new.drains(), new.sleeping_links()) == held
    elected(election_on(options))
    assert "at http://one is using etcd" in run("copy-state", "old.db", "etcd", *config, "--replace").err


def test_each_mistake_in_reaching_etcd_is_named(options, run, tmp_path):
    stranger, strangers_key = map(str, certificate(tmp_path, "stranger"))
    for change, status, message in [
        ({"etcd_ca": stranger}, 1, "certificate verify failed"),
        ({"etcd_cert": stranger, "etcd_key": strangers_key}, 1, "etcd cannot be used"),
        ({"etcd_key": strangers_key}, 2, "etcd_cert: cannot use"),
        ({"etcd_ca": "absent.pem"}, 2, "etcd_ca: cannot use absent.pem"),
        ({"etcd": options["etcd"].replace("https", "http")}, 2, "must start with https"),
        ({"etcd": "127.0.0.1:2379"}, 2, "should look like http://127.0.0.1:2379"),
        ({"etcd": f"https://127.0.0.1:{free_port()}"}, 1, "Connection refused"),
    ]:
        outcome = run("copy-state", "etcd", "new.db", *write_config(options | change))
        assert (outcome.status, message in outcome.err, outcome.err.count("\n")) == (status, True, 1), outcome
    assert not Path("new.db").exists()
