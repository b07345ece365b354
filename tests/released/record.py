"""Has a release write down its surface and its files: `RELEASE/.venv/bin/python record.py FOLDER`, as root.

FOLDER holds what a user would write: a network, requests, a policy and a study. The state file and
the API's answers come from a lab.
"""

import json
import os
import shutil
import sqlite3
import subprocess
import sys
import tempfile
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlsplit

import surface

from mininet_scripts.programs import wait_for

FLOWLOOM = Path(sys.executable).with_name("flowloom")


def _flow(source, destinations, mbps, port, **more):
    match = {"ip_proto": 17, "dst_port": port}
    return {"source": source, "destinations": destinations, "bandwidth_mbps": mbps, "match": match, **more}


RESERVATIONS = [
    {"id": "plain", "flows": [_flow("a", ["b"], 4, 5001, max_delay_ms=20), _flow("b", ["a"], 0.5, 5001)]},
    {"id": "protected", "flows": [_flow("10.0.0.1", ["10.0.0.3"], 2, 5002, protect=True)]},
    {"id": "multicast", "flows": [_flow("b", ["a", "c"], 3, 5003)]},
    {"id": "Zürich/4", "flows": [_flow("d", ["e"], 1, 5004)], "solver": "auto", "parameters": {"seed": 7}},
]


def call(method, path, body=None):
    with closing(HTTPConnection(urlsplit(os.environ["FLOWLOOM_API"]).netloc, timeout=60)) as connection:
        connection.request(method, path, body and json.dumps(body))
        response = connection.getresponse()
        return response.status, response.read().decode()


def asleep():
    return {link["id"] for link in json.loads(call("GET", "/v1/topology")[1])["links"] if link["asleep"]}


def record_in_lab(folder, state):
    for reservation in RESERVATIONS:
        status, text = call("POST", "/v1/requests", reservation)
        assert status == 201, text
    wait_for(lambda: "spare" in asleep(), "the spare link to sleep", 30)
    (folder / "surface").mkdir(exist_ok=True)
    for name, facts in surface.parts(call).items():
        (folder / "surface" / f"{name}.txt").write_text("".join(f"{f}\n" for f in sorted(set(facts()))))
    for name, path in {"reservations": "/v1/requests", "topology": "/v1/topology"}.items():
        (folder / f"{name}.json").write_text(call("GET", path)[1] + "\n")
    # As a crash would leave it, since a controller that is stopped wakes its links first.
    for suffix in ("", "-wal"):
        shutil.copy(f"{state}{suffix}", folder / f"state.sqlite3{suffix}")
    with closing(sqlite3.connect(folder / "state.sqlite3")) as database:
        database.execute("PRAGMA wal_checkpoint(TRUNCATE)")


def record(folder, scratch):
    def run(*arguments):
        return subprocess.run([FLOWLOOM, *arguments], cwd=folder, stdout=subprocess.PIPE, check=True).stdout

    (folder / "network.json").write_bytes(run("topology", "show", "network.yaml", "--json"))
    (folder / "result.json").write_bytes(run("solve", "network.json", "requests.csv", "--json"))
    run("solve", "network.json", "requests.json")
    run("study", "study.yaml", "--out", scratch, "--workers", "1")
    for name in ("journal.jsonl", "results.csv"):
        shutil.copy(scratch / name, folder)
    config, state = scratch / "lab.conf", scratch / "state.sqlite3"
    options = {"energy": True, "energy_hold_down_s": 1, "state_file": state, "policy": folder / "policy.yaml"}
    config.write_text("[flowloom]\n" + "".join(f"{name} = {value}\n" for name, value in options.items()))
    run(
        "lab",
        "network.json",
        "--config",
        config,
        "--",
        sys.executable,
        Path(__file__).resolve(),
        folder,
        state,
    )


if __name__ == "__main__":
    if len(sys.argv) == 3:
        record_in_lab(Path(sys.argv[1]), sys.argv[2])
    else:
        with tempfile.TemporaryDirectory() as scratch:
            record(Path(sys.argv[1]).resolve(), Path(scratch))
