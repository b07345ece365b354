"""The long form of tests/lab/test_setbacks.py."""

import os
import shutil
import signal
import subprocess
from contextlib import suppress

import pytest

from controller.standby import etcd
from mininet_scripts.control_plane.api_client import ApiClient
from mininet_scripts.errors import LabError
from mininet_scripts.faults.standby import health_of, wait_for_roles
from mininet_scripts.running.processes import only_process
from mininet_scripts.system.programs import wait_for
from tests.lab.conftest import start_lab as start_lab
from tests.lab.setbacks import CLUSTER, RESERVATIONS, Site
from tests.lab.steps import LINE, wait_for_log


@pytest.fixture
def site(start_lab, tmp_path):
    site = Site(start_lab(LINE, controller=False), tmp_path)
    site.change()
    return site


def test_an_earlier_leaders_backup_and_edits_are_mended_but_a_loss_is_only_told(site):
    backup = site.backup("backup")
    site.hand_over()
    site.change()
    with site.mended(), site.etcd_down("--force-new-cluster"):
        site.restore(backup)
    with site.mended():
        site.call("kv/deleterange", etcd.span("/flowloom"))
    with site.mended():
        site.call("kv/txn", {"success": [etcd.put(f"{RESERVATIONS}/{site.held[0]}", "damaged")]})
    site.hand_over()

    leader, _ = wait_for_roles(site.lab)
    with site.etcd_down():
        os.kill(only_process(site.lab, str(leader.path)), signal.SIGKILL)
        site.restore(backup)
    wait_for_log(site.lab, "no leader was left to mend it")
    assert "changes in between are lost" in site.lab.api.get("/v1/topology")["notices"][0]


def test_a_row_that_is_deleted_just_before_the_leader_dies_is_missed_by_its_successor(site):
    words = "not as the last leader left them"
    for _ in range(2):
        site.hand_over()
    site.change()
    assert words not in site.lab.log()
    pid = only_process(site.lab, str(wait_for_roles(site.lab)[0].path))
    os.kill(pid, signal.SIGSTOP)
    site.call("kv/txn", {"success": [etcd.delete(f"{RESERVATIONS}/{site.held[0]}")]})
    os.kill(pid, signal.SIGKILL)
    wait_for_log(site.lab, words)
    assert words in site.lab.api.get("/v1/topology")["notices"][0]


def test_a_snapshot_is_mended_that_is_restored_as_a_new_cluster_with_its_revision_bumped(site):
    if not shutil.which("etcdctl"):
        pytest.skip("it needs etcdctl, from the package etcd-client")
    snapshot = site.folder / "snapshot"
    site.lab.run(shutil.which("etcdctl"), "snapshot", "save", snapshot)
    site.change()
    revision = int(site.call("kv/range", etcd.span("/flowloom"))["header"]["revision"])
    with site.mended(), site.etcd_down():
        site.restore(None)
        flags = f"--data-dir={site.data}", *CLUSTER, "--initial-cluster-token=new"
        site.lab.run(shutil.which("etcdctl"), "snapshot", "restore", snapshot, *flags)
        bump_and_compact(site, revision + 100)
    site.hand_over()


def bump_and_compact(site, revision):
    """As --bump-revision and --mark-compacted do, which etcd 3.4 lacks. No controller knows the port."""
    url, client = "http://127.0.0.1:2479", ApiClient(site.lab.namespace(), [2479])
    flags = f"--data-dir={site.data}", f"--listen-client-urls={url}", f"--advertise-client-urls={url}"
    member = site.lab.spawn("etcd", *flags, stderr=subprocess.DEVNULL)

    def has_got_there():
        with suppress(LabError, KeyError):
            answer = client.call("POST", "/v3/kv/txn", {"success": [etcd.put("/other", "")]}).body
            return int(answer["header"]["revision"]) >= revision

    wait_for(has_got_there, "the revision", 60, pause_s=0.001)
    assert client.call("POST", "/v3/kv/compaction", {"revision": revision}).status == 200
    os.kill(only_process(site.lab, flags[0]), signal.SIGTERM)
    wait_for(lambda: member.poll() is not None, "etcd to stop")


def test_a_full_etcd_acknowledges_nothing_and_the_status_says_what_to_do(site):
    (leader, _), member = wait_for_roles(site.lab), site.call("maintenance/status", {})["header"]["member_id"]
    alarm = {"memberID": member, "alarm": "NOSPACE"}
    site.call("maintenance/alarm", alarm | {"action": "ACTIVATE"})
    flows = site.lab.api.get("/v1/requests")[0]["flows"]
    flows[0]["match"]["dst_port"] = 5000
    status, answer = site.lab.api.call("POST", "/v1/requests", {"id": "unsure", "flows": flows})
    assert (status, "alarm disarm" in answer["error"]) == (503, True)
    assert "alarm disarm" in health_of(site.lab, leader)["etcd"]
    site.call("maintenance/alarm", alarm | {"action": "DEACTIVATE"})
    wait_for(lambda: health_of(site.lab, leader)["etcd"] == "ok", "etcd")
    assert site.lab.api.call("POST", "/v1/requests", {"id": "unsure", "flows": flows}).status == 201
    site.held.append("unsure")
    site.hand_over()
