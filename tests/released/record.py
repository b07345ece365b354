"""Has a release write down its surface and its files: `RELEASE/.venv/bin/python record.py FOLDER`, as root.

FOLDER holds what a user would write: networks, requests, a policy and a study. The state file and the API's
answers come from a lab. A second lab, with a standby, does the same on etcd, and fills FOLDER/etcd.
"""

import json
import os
import shutil
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlsplit

import surface

from controller.settings import Settings
from controller.standby import etcd

FLOWLOOM = Path(sys.executable).with_name("flowloom")
LAB_ETCD = "http://127.0.0.1:2379"


def _flow(source, destinations, mbps, port, **more):
    match = {"ip_proto": 17, "dst_port": port}
    return {"source": source, "destinations": destinations, "bandwidth_mbps": mbps, "match": match, **more}


# A cable that the network file does not name, IPv6 on h1 and h2, and h9 as a router between h7 and h8.
SET_UP = """
ip link add s2-s4 up type veth peer name s4-s2; ip link set s4-s2 up
ovs-vsctl add-port s2 s2-s4 -- add-port s4 s4-s2
for n in 1 2; do ip -n h$n address add fd00::$n/64 dev h$n-eth0 nodad; done
ip -n h7 address add 192.0.2.1/24 dev h7-eth0; ip -n h7 route add default via 192.0.2.254
ip -n h8 address add 198.51.100.2/24 dev h8-eth0; ip -n h8 route add default via 198.51.100.254
for net in 192.0.2 198.51.100; do ip -n h9 address add $net.254/24 dev h9-eth0; done
ip netns exec h9 sh -c 'cd /proc/sys/net/ipv4; echo 1 >ip_forward; echo 0 | tee conf/*/send_redirects'
"""
GREETINGS = """
ip netns exec h1 ping -c3 -i0.2 -w20 fd00::2
ip netns exec h7 ping -c3 -i0.2 -w20 198.51.100.2
"""
DRAINS = [{"link": "b-d"}, {"link": "old"}, {"node": "f"}]
RESERVATIONS = [
    {"id": "plain", "flows": [_flow("a", ["b"], 4, 5001, max_delay_ms=20), _flow("b", ["a"], 0.5, 5001)]},
    {"id": "protected", "flows": [_flow("10.0.0.1", ["10.0.0.3"], 2, 5002, protect=True)]},
    {"id": "multicast", "flows": [_flow("b", ["a", "c"], 3, 5003)]},
    {"id": "Zürich/4", "flows": [_flow("d", ["e"], 1, 5004)], "solver": "auto", "parameters": {"seed": 7}},
    {"id": "leased", "flows": [_flow("c", ["d"], 0.5, 5005, two_way=True)], "duration_s": 1e9},
    {"id": "fragments", "flows": [_flow("c", ["b"], 0.5, 5006, packet_bytes=4000, vlan=0)]},
    {"id": "changed", "flows": [_flow("a", ["c"], 0.25, 5007)]},
    {
        "id": "mirror",
        "flows": [_flow("c", ["a", "d"], 0.5, 5008, group="239.7.7.7") | {"class": "best-effort"}],
    },
    {"id": "ipv6", "flows": [_flow("fd00::1", ["fd00::2"], 0.5, 5009)]},
    {"id": "routed", "flows": [_flow("192.0.2.1", ["198.51.100.2"], 0.5, 5010)]},
]
CHANGE = {"flows": [_flow("a", ["c"], 0.5, 5007, avoid_links=["ac"], avoid_nodes=["b"])], "priority": 3}
# The radio has room for one of these. They come after the surface, since who displaced whom is not stored.
RIVALS = [
    {"id": "displaced", "flows": [_flow("e", ["d"], 30, 5011)], "priority": 1},
    {"id": "urgent", "flows": [_flow("e", ["d"], 30, 5012)], "priority": 9, "preempt": True},
]
ANSWERS = {"reservations": "/v1/requests", "topology": "/v1/topology", "drains": "/v1/drains"}


def wait_for(condition, what, timeout_s=20):
    """This runs under every release, and the lab's own modules are not in the same place in all of them."""
    deadline = time.monotonic() + timeout_s
    while not condition():
        assert time.monotonic() < deadline, f"waited in vain for {what}"
        time.sleep(0.03)


def call(method, path, body=None):
    leader = os.environ["FLOWLOOM_API"].split(",")[0]
    with closing(HTTPConnection(urlsplit(leader).netloc, timeout=60)) as connection:
        connection.request(method, path, body and json.dumps(body))
        response = connection.getresponse()
        return response.status, response.read().decode()


def ask(method, path, body=None):
    status, text = call(method, path, body)
    assert status in (200, 201), text
    return json.loads(text)


def links():
    return {link["id"]: link for link in ask("GET", "/v1/topology")["links"]}


def wait_until_idle_links_sleep():
    def is_settled():
        return all(
            link["asleep"] != any(link["booked_mbps"]) for link in links().values() if "channel" not in link
        )

    wait_for(is_settled, "the idle links to sleep", 120)


def fill_the_store():
    subprocess.run(["sh", "-ec", SET_UP], check=True)
    wait_for(lambda: "b-d" in links(), "the new cable")
    for drain in DRAINS:
        ask("POST", "/v1/drains", drain)
    subprocess.run(["sh", "-ec", GREETINGS], check=True)
    for reservation in RESERVATIONS:
        ask("POST", "/v1/requests", reservation)
    ask("PATCH", "/v1/requests/changed", CHANGE)
    wait_until_idle_links_sleep()


def record_answers(folder):
    for reservation in RIVALS:
        ask("POST", "/v1/requests", reservation)
    wait_until_idle_links_sleep()
    for name, path in ANSWERS.items():
        (folder / f"{name}.json").write_text(call("GET", path)[1] + "\n")


def record_state_file(folder, state):
    fill_the_store()
    (folder / "surface").mkdir(exist_ok=True)
    for name, facts in surface.parts(call).items():
        (folder / "surface" / f"{name}.txt").write_text("".join(f"{f}\n" for f in sorted(set(facts()))))
    record_answers(folder)
    # As a crash would leave it, since a controller that is stopped wakes its links first.
    for suffix in ("", "-wal"):
        shutil.copy(f"{state}{suffix}", folder / f"state.sqlite3{suffix}")
    with closing(sqlite3.connect(folder / "state.sqlite3")) as database:
        database.execute("PRAGMA wal_checkpoint(TRUNCATE)")


def record_etcd(folder):
    """For the picture, h4 joins a group and h5 speaks as a multicast router."""
    settings = Settings(etcd=LAB_ETCD)
    client = etcd.Etcd(settings)

    def keys():
        (entries,) = client.transact([], [etcd.get_all(settings.etcd_prefix)], 5)
        return {entry.key: {"value": entry.value, "leased": bool(entry.lease)} for entry in entries}

    def pictured(dpid):
        return json.loads(keys()[f"{settings.etcd_prefix}/picture/{dpid:016x}"]["value"])

    fill_the_store()
    subprocess.run(["sh", "-c", "ip -n h4 address add 239.7.7.7/32 dev h4-eth0 autojoin"], check=True)
    subprocess.run(["ip", "netns", "exec", "h5", sys.executable, "-c", _QUERIER], check=True)
    wait_for(
        lambda: "239.7.7.7" in pictured(4)["hosts"][0]["groups"] and pictured(5)["routers"], "the picture"
    )
    folder.mkdir(exist_ok=True)
    record_answers(folder)
    (folder / "keys.json").write_text(json.dumps(keys(), indent=1) + "\n")


_QUERIER = """
from socket import *
igmp = socket(AF_INET, SOCK_RAW, IPPROTO_IGMP)
igmp.setsockopt(SOL_SOCKET, SO_BINDTODEVICE, b"h5-eth0")
igmp.sendto(bytes.fromhex("1164ee9b00000000"), ("224.0.0.1", 0))
"""


def record(folder, scratch):
    def run(*arguments):
        return subprocess.run([FLOWLOOM, *arguments], cwd=folder, stdout=subprocess.PIPE, check=True).stdout

    def in_a_lab(flags, options, *arguments):
        options |= {"energy": True, "energy_hold_down_s": 1, "policy": folder / "policy.yaml"}
        config = scratch / "lab.conf"
        config.write_text("[flowloom]\n" + "".join(f"{name} = {value}\n" for name, value in options.items()))
        command = sys.executable, Path(__file__).resolve(), *arguments
        run("lab", "network.json", "--config", config, *flags, "--", *command)

    for name in ("network", "campus"):
        (folder / f"{name}.json").write_bytes(run("topology", "show", f"{name}.yaml", "--json"))
    (folder / "result.json").write_bytes(run("solve", "network.json", "requests.csv", "--json", "--failures"))
    run("solve", "network.json", "requests.json")
    run("solve", "campus.json", "campus.csv")
    run("study", "study.yaml", "--out", scratch, "--workers", "1")
    for name in ("journal.jsonl", "results.csv"):
        shutil.copy(scratch / name, folder)
    state = scratch / "state.sqlite3"
    in_a_lab([], {"state_file": state}, "--state-file", folder, state)
    in_a_lab(["--standby"], {}, "--etcd", folder / "etcd")


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["--state-file", folder, state]:
            record_state_file(Path(folder), state)
        case ["--etcd", folder]:
            record_etcd(Path(folder))
        case [folder]:
            with tempfile.TemporaryDirectory() as scratch:
                record(Path(folder).resolve(), Path(scratch))
        case _:
            sys.exit(__doc__)
