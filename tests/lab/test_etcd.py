"""The election, its fence and the copying of state, against real etcd."""

import json
import re
import shutil
import subprocess
import sys
import time
from contextlib import closing, suppress
from pathlib import Path

import pytest

from controller import offline
from controller.settings import Settings
from controller.standby import etcd
from controller.standby.election import DeposedError, Election, Pen
from controller.standby.etcd import Etcd, EtcdError
from controller.standby.replica import Tables
from controller.store import Store, StoredReservation
from mininet_scripts.control_plane.api_client import ApiClient
from mininet_scripts.errors import LabError
from mininet_scripts.faults.standby import health_of, paused
from mininet_scripts.plan.standby import CONTROLLERS, MEMBERS
from mininet_scripts.system.programs import environment, find, wait_for
from tests.flowloom.conftest import run as run
from tests.lab.etcd_server import certificate, free_port, running_etcd
from tests.lab.released_code import TODAY, Controller
from tests.lab.steps import LINE, wait_for_log
from tests.released.release import FIRST, IN_ETCD

pytestmark = pytest.mark.lab

RELEASED = FIRST / "state.sqlite3"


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


def put(election, values):
    election.client.transact([], [etcd.put(f"{election.prefix}/{key}", v) for key, v in values.items()], 5)


def all_keys(election):
    return election.client.transact([], [etcd.get_all(election.prefix)], 5)


def test_the_keys_of_the_release_open_whole_and_the_next_leader_marks_their_new_version(options, run):
    election, recorded = election_on(options), IN_ETCD.keys("")
    put(
        election, {key: value for key, value in recorded.items() if not key.startswith(("leader", "members"))}
    )
    outcome = run("copy-state", "etcd", "new.db", *write_config(options))
    assert "drains: 3, reservations: 12, sleeping links: 4" in outcome.out
    with closing(Tables(Path("new.db"))) as copy:
        assert [held.id for held in copy.reservations()] == list(IN_ETCD.reservations)
        assert rows_of(copy.export()) == rows_of(IN_ETCD.keys("state/"))
    assert election.read("picture") == IN_ETCD.keys("picture/")

    mark = json.loads(recorded["generation"])
    assert elected(election).generation == mark["generation"] + 1
    ((written,),) = election.client.transact([], [etcd.get(f"{election.prefix}/generation")], 5)
    assert json.loads(written.value) == mark | {"state_version": 4, "generation": mark["generation"] + 1}


def rows_of(values):
    return {key: json.loads(value)["row"] for key, value in values.items()}


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ('{"version": 2, "generation": 1}', "keys of version 2 under .*newer Flowloom .*up to version 1"),
        ('{"version": 7, "generation": {"of": "another form"}}', "keys of version 7 under .*newer Flowloom"),
        ('{"state_version": 5, "generation": 1}', "state of version 5 under .*newer Flowloom .*version 4"),
        ('{"version": 1}', "is not Flowloom's"),
        ("on", "is not Flowloom's"),
    ],
)
def test_keys_of_a_later_release_or_another_program_are_left_alone(options, run, value, message):
    election, config = election_on(options), write_config(options)
    put(election, {"generation": value, "state/drains/d1": "of a later form"})
    before = all_keys(election)
    with pytest.raises(EtcdError, match=message):
        election.count()
    shutil.copy(RELEASED, "old.db")
    for ends in (("etcd", "new.db"), ("old.db", "etcd")):
        status, _, err = run("copy-state", *ends, *config, "--replace")
        assert (status, bool(re.search(message, err)), err.count("\n")) == (1, True, 1), err
    assert (all_keys(election), Path("new.db").exists()) == (before, False)


def test_a_controller_names_keys_that_are_too_new_even_after_etcd_was_away(start_lab, tmp_path):
    lab, party = start_lab(LINE, controller=False), CONTROLLERS[0]
    Controller(lab, party, TODAY, tmp_path, etcd=MEMBERS[0].url).wait_until("role", "standby")
    wait_for_log(lab, "etcd cannot be used")
    with paused(lab, party):
        for member in MEMBERS:
            lab.spawn(*member.command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        member = ApiClient(lab.namespace(), MEMBERS[0].ports[:1])
        step = etcd.put("/flowloom/generation", '{"version": 2}')

        def is_written():
            with suppress(LabError):
                return member.call("POST", "/v3/kv/txn", {"success": [step]}).status == 200

        wait_for(is_written, "etcd to take the key", 60)
    cause = "etcd holds keys of version 2 under /flowloom, which needs a newer Flowloom"
    wait_for_log(lab, cause)
    status, answer = lab.api.call("GET", "/v1/requests")
    assert (status, cause in answer["error"], lab.log().count(cause)) == (503, True, 1)
    assert health_of(lab, party)["role"] == "standby"


def everything_in(store):
    lists = store.reservations(), store.drains(), store.sleeping_links()
    return *lists, store.pair_routes(), store.last_number("r")


def test_state_goes_into_etcd_and_back_and_nothing_is_overwritten_unasked(options, run):
    config = write_config(options)
    shutil.copy(RELEASED, "old.db")
    with closing(Store(Path("old.db"))) as old:
        old.save_drain("d", "{}")
        old.save_pair_routes("[1]")
        old.save_last_number("r", 7)
        held = everything_in(old)
    assert "no controller has used etcd" in run("copy-state", "etcd", "new.db", *config).err
    assert f"reservations: {len(held[0])}" in run("copy-state", "old.db", "etcd", *config).out
    with closing(Store(Path("new.db"))) as new:
        new.save_reservation(StoredReservation("other", "{}", "[]", "[]"))
    for ends in (("old.db", options["etcd"]), (options["etcd"], "new.db")):
        status, _, err = run("copy-state", *ends, *config)
        assert (status, "already holds state" in err) == (2, True)
        assert run("copy-state", *ends, *config, "--replace").status == 0
    with closing(Store(Path("new.db"))) as new:
        assert everything_in(new) == held
    elected(election_on(options))
    assert "at http://one is using etcd" in run("copy-state", "old.db", "etcd", *config, "--replace").err


def test_each_mistake_in_reaching_etcd_is_named(options, run, tmp_path, monkeypatch):
    monkeypatch.setattr(offline, "_PATIENCE_S", 0)
    stranger, strangers_key = map(str, certificate(tmp_path, "stranger"))
    for change, status, message in [
        ({"etcd_ca": stranger}, 1, "set etcd_ca to"),
        ({"etcd": "https://me:secret@127.0.0.1"}, 2, "as etcd_user and etcd_password, not in the URL"),
        ({"etcd_user": "me"}, 2, "etcd_user and etcd_password go together"),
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


def test_a_compaction_between_two_pages_does_not_spoil_a_read(options, monkeypatch):
    election, rows = election_on(options), {f"state/drains/{n}": "x" for n in range(600)}
    pen, call, pages = Pen(election, elected(election)), election.client.call, []
    pen.write(rows)

    def compacting(path, *rest):
        answer = call(path, *rest)
        if path == "kv/range" and not pages:
            pages.append(answer)
            pen.write({"state/drains/0": "y"})
            call("kv/compaction", {"revision": int(answer["header"]["revision"]) + 1}, 5)
        return answer

    monkeypatch.setattr(election.client, "call", compacting)
    assert election.read("state") == rows | {"state/drains/0": "y"}


def test_a_leader_takes_its_place_back_from_one_that_won_an_emptied_etcd(options):
    election = election_on(options)
    old = Pen(election, elected(election))
    old.write({"state/drains/a": "1"})
    election.client.call("kv/deleterange", etcd.span(election.prefix), 5)
    newcomer = Pen(election, elected(election, "http://two"))
    with pytest.raises(DeposedError):
        old.write({})
    tally = election.count()
    assert tally.mark.is_before(old.mark)
    old.reinstate(tally, old.leader.lease)
    old.write({"state/drains/a": "1"})
    with pytest.raises(DeposedError):
        newcomer.write({"state/drains/b": "2"})
    tally = election.count()
    assert not tally.mark.is_before(newcomer.mark)
    assert (old.is_confirmed_by(tally), newcomer.is_confirmed_by(tally)) == (True, False)


def test_a_password_works_and_each_mistake_with_one_is_named(run, tmp_path):
    shutil.copy(RELEASED, "old.db")
    with running_etcd(tmp_path) as options:
        client, keys = Etcd(Settings(**options)), etcd.span("/flowloom")
        for path, body in [
            *(("user/add", {"name": name, "password": "a $ecret"}) for name in ("root", "me")),
            *(("role/add", {"name": name}) for name in ("root", "me")),
            ("role/grant", {"name": "me", "perm": keys | {"permType": "READWRITE"}}),
            *(("user/grant", {"user": name, "role": name}) for name in ("root", "me")),
            ("enable", {}),
        ]:
            client.call(f"auth/{path}", body, 30)
        login = {"etcd_user": "me", "etcd_password": "a $ecret"}
        named, key = map(str, certificate(tmp_path, "me", (options["etcd_ca"], tmp_path / "authority.key")))
        for change, message in [
            ({}, "set etcd_user and etcd_password"),
            (login | {"etcd_password": "wrong"}, "check etcd_user and etcd_password"),
            (login | {"etcd_prefix": "/other"}, "has readwrite under etcd_prefix"),
            (login | {"etcd_cert": named, "etcd_key": key}, "an etcd_cert without a CommonName"),
        ]:
            status, _, err = run("copy-state", "old.db", "etcd", *write_config(options | change))
            assert (status, message in err, "ecret" in err) == (1, True, False), err
        assert run("copy-state", "old.db", "etcd", *write_config(options | login)).status == 0

        election = election_on(options | login | {"etcd_prefix": "/flowloom"})
        rows = election.read("state")
        root = Etcd(Settings(**options | login | {"etcd_user": "root"}))
        root.call("auth/user/changepw", {"name": "me", "password": "a $ecret"}, 30)  # It ends the token.
        assert election.read("state") == rows != {}


def test_copying_waits_for_etcd_to_start_and_names_a_json_api_that_is_off(run, tmp_path, monkeypatch):
    monkeypatch.setattr(offline, "_PATIENCE_S", 60)
    url, peer = (f"http://127.0.0.1:{free_port()}" for _ in range(2))
    settings = {"data-dir": f"{tmp_path}/data", "listen-client-urls": url, "listen-peer-urls": peer}
    settings |= {"advertise-client-urls": url, "enable-grpc-gateway": False}
    Path("etcd.yaml").write_text(json.dumps(settings | {"election-timeout": 100, "heartbeat-interval": 10}))
    command, started, sleep = [find("etcd"), "--config-file=etcd.yaml"], [], time.sleep

    def start_at_the_first_pause(seconds):
        if not started:
            started.append(subprocess.Popen(command, stderr=subprocess.DEVNULL, env=environment()))
        sleep(seconds)

    monkeypatch.setattr(time, "sleep", start_at_the_first_pause)
    try:
        status, _, err = run("copy-state", url, "new.db")
    finally:
        for member in started:
            member.kill()
            member.wait()
    assert (status, "`enable-grpc-gateway: true`" in err) == (1, True), err


HOLDING_THE_LOOP = """
import json, os, sys, time
from ryu.lib import hub
hub.patch(thread=True)  # As ryu-manager does.
from controller.adapter.lease import Lease
from controller.settings import Settings
from controller.standby.election import LEASE_S, Election
from controller.standby.etcd import Etcd

settings = Settings(**json.loads(sys.argv[1]))
elections = [Election(Etcd(settings, 10), settings.etcd_prefix) for _ in range(2)]
lease = Lease(*elections)
lease.id = elections[0].enter("http://one")
lease.start()
hub.sleep(0.1)
end = time.monotonic() + 2 * LEASE_S
while time.monotonic() < end:
    pass
os._exit(lease.id not in elections[0].count().members)
"""


def test_a_turn_that_outlasts_the_lease_does_not_end_it(options):
    subprocess.run(
        [sys.executable, "-P", "-c", HOLDING_THE_LOOP, json.dumps(options)], check=True, timeout=120
    )
