"""Slow, idle and countless HTTP clients, against a real ryu-manager and `flowloom serve` on loopback."""

import json
import resource
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from http.client import HTTPConnection
from pathlib import Path

import pytest

from benchmarks.controllers import Controller, attach_to_flowloom
from benchmarks.scripted.network import ScriptedNetwork
from mininet_scripts.system.programs import environment, wait_for
from topologies.generators.grid import grid

FILES = 1024
PATIENCE_S = 1
LAUNCHER = f"""
import resource, sys, solvers.service.clients
resource.setrlimit(resource.RLIMIT_NOFILE, ({FILES}, {FILES}))
solvers.service.clients.PATIENCE_S = {PATIENCE_S}
"""
SLOW_SOLVER = f"""
import time, flowloom
class Slow(flowloom.Solver):
    def place(self, request, ledger):
        time.sleep({PATIENCE_S * 1.5})
        return flowloom.Rejection("thought it over")
"""
UNFINISHED = b"GET /healthz HTTP/1.1\r\nHost: localhost\r\nX-More: "


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


class Server:
    def __init__(self, kind, folder):
        self.is_controller, self.port, self.switch_port = kind != "service", free_port(), free_port()
        self.log = folder / "log"
        (folder / "slow.py").write_text(SLOW_SOLVER)
        (folder / "ryu.conf").write_text(
            f"[DEFAULT]\nofp_listen_host = 127.0.0.1\nofp_tcp_listen_port = {self.switch_port}\n"
            f"wsapi_host = 127.0.0.1\nwsapi_port = {self.port}\n[flowloom]\napi_port = {self.port}\n"
        )
        manager = ["ryu.cmd.manager", "--config-file", "ryu.conf", "controller.app"]
        module, *arguments = {
            "api": manager,
            "api in ryu": [*manager, "ryu.app.ofctl_rest"],
            "service": ["flowloom.cli", "serve", "--port", str(self.port)],
        }[kind]
        variables = {"FLOWLOOM_STATE_DIR": str(folder), "FLOWLOOM_SOLVER_FILES": str(folder / "slow.py")}
        with self.log.open("wb") as log:
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-c", f"from {module} import main\n{LAUNCHER}\nmain()", *arguments],
                cwd=folder,
                env=environment() | variables,
                stdout=log,
                stderr=log,
            )

    def call(self, method, path, body=None):
        with closing(HTTPConnection("127.0.0.1", self.port, timeout=30)) as connection:
            connection.request(method, path, body and json.dumps(body), {"Content-Type": "application/json"})
            response = connection.getresponse()
            return response.status, response.read().decode()

    def is_up(self):
        assert self.process.poll() is None, self.log.read_text()
        with suppress(ConnectionError):
            return json.loads(self.call("GET", "/healthz")[1]).get("solver", "ok") == "ok"

    def held(self):
        """Return the ports of the clients for which the server has a file open."""
        rows = [line.split() for line in Path("/proc/net/tcp").read_text().splitlines()[1:]]
        ours = [row for row in rows if row[1] == f"0100007F:{self.port:04X}" and row[9] != "0"]
        return {int(row[2][-4:], 16) for row in ours} - {0}


@pytest.fixture(scope="module", params=["api", "api in ryu", "service"])
def server(request, tmp_path_factory):
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    server = Server(request.param, tmp_path_factory.mktemp("server"))
    try:
        wait_for(server.is_up, "the server to start", 60)
        yield server
        assert "Traceback" not in server.log.read_text()
    finally:
        server.process.kill()
        server.process.wait()


@pytest.fixture
def connect(server):
    def connect(data):
        client = stack.enter_context(socket.create_connection(("127.0.0.1", server.port), timeout=30))
        client.sendall(data)
        return client

    with ExitStack() as stack:
        yield connect
    wait_for(lambda: not server.held(), "the server to close what its clients have closed", 30)


@pytest.fixture
def switches():
    with ScriptedNetwork(grid(1, 2), hosts_per_switch=1) as network:
        yield network


def attach(switches, server):
    if server.is_controller:
        attach_to_flowloom(switches, Controller(server.process, server.switch_port, server.port))


def test_it_serves_and_switches_connect_beside_more_unfinished_requests_than_files(server, connect, switches):
    for _ in range(1100):
        connect(UNFINISHED)
    assert 0 < len(server.held()) < FILES / 3
    attach(switches, server)
    assert server.call("GET", "/healthz")[0] == 200
    assert "the slowest give way to new ones" in server.log.read_text()


def test_more_prompt_clients_than_there_is_room_for_are_all_answered(connect):
    clients = [connect(UNFINISHED + b"\r\n\r\n") for _ in range(300)]
    assert {client.recv(12) for client in clients} == {b"HTTP/1.1 200"}


def test_large_messages_pass_whole(server):
    if server.is_controller:
        status, text = server.call("POST", "/v1/replan", {"goal": "x" * 500_000})
        assert (status, json.loads(text)["error"][:5]) == (422, "goal:")
    else:
        network = {
            "nodes": [{"id": "a"}, {"id": "b"}],
            "links": [{"id": "x" * 200, "source": "a", "target": "b"}],
        }
        _, text = server.call("POST", "/v1/solve", {"network": network, "pairs": [["a", "b"]] * 1000})
        assert json.loads(text)["paths"] == [["x" * 200]] * 1000


def test_it_outlives_a_time_without_files(server, connect, switches):
    """Each listener's accept() fails, and then the clients' share is more than there is."""
    pid = server.process.pid
    in_use = len(list(Path(f"/proc/{pid}/fd").iterdir()))
    try:
        resource.prlimit(pid, resource.RLIMIT_NOFILE, (3, FILES))
        with ExitStack() as stack:
            for port in [server.port] + [server.switch_port] * server.is_controller:
                caller = stack.enter_context(socket.create_connection(("127.0.0.1", port)))
            caller.settimeout(0.5)
            caller.sendall(b"" if server.is_controller else UNFINISHED + b"\r\n\r\n")
            with pytest.raises(TimeoutError):
                caller.recv(1)
        resource.prlimit(pid, resource.RLIMIT_NOFILE, (in_use + 100, FILES))
        for _ in range(130):
            connect(UNFINISHED)
        assert server.call("GET", "/healthz")[0] == 200
        attach(switches, server)
    finally:
        resource.prlimit(pid, resource.RLIMIT_NOFILE, (FILES, FILES))


def test_slow_clients_are_dropped_but_not_one_that_waits_for_a_solver(server, connect, switches):
    attach(switches, server)
    flows = [{"source": "s1", "destinations": ["s2"], "bandwidth_mbps": 1}]
    if server.is_controller:
        path, body = "/v1/requests", {"flows": flows}
        assert server.call("POST", path, body | {"parameters": {"energy": "\ud8001"}})[0] == 422
        kept = {"id": "kept", "flows": [flows[0] | {"match": {"ip_proto": 17}}]}
        assert switches.run_during(lambda: server.call("POST", path, kept))[0] == 201
    else:
        network = {"nodes": [{"id": "s1"}, {"id": "s2"}], "links": [{"source": "s1", "target": "s2"}]}
        path, body = "/v1/solve", {"network": network, "jobs": [{"request": {"id": "r", "flows": flows}}]}
    post = f"POST {path} HTTP/1.1\r\nHost: localhost\r\n".encode()
    trickling = [connect(UNFINISHED), connect(post + b"Content-Length: 100000\r\n\r\n")]
    stalled = [
        connect(b""),
        connect(b"DELETE /v1/requests/kept HTTP/1.1\r\nHost: localhost\r\n"),
        connect(post + b"Transfer-Encoding: chunked\r\n\r\n5\r\n{"),
        connect(UNFINISHED + b"\r\n\r\n"),  # It is answered, and then idle.
        connect(b"GET /openapi.json HTTP/1.1\r\nHost: localhost\r\n\r\n" * 1000),  # It reads no answer.
    ]
    ports = {client.getsockname()[1] for client in trickling + stalled}
    wait_for(lambda: ports <= server.held(), "the clients to be accepted", 30)

    def are_dropped():
        for client in trickling:
            with suppress(ConnectionError):
                client.send(b" ")
        return not ports & server.held()

    with ThreadPoolExecutor() as pool:
        answer = pool.submit(server.call, "POST", path, body | {"solver": "slow"})
        switches.run_during(lambda: wait_for(are_dropped, "the slow clients to be dropped", 20))
        assert "thought it over" in switches.run_during(answer.result)[1]
    if server.is_controller:
        assert server.call("GET", "/v1/requests/kept")[0] == 200


@pytest.mark.parametrize("target", ["/v1/requests/%ff%00", "/v1/requests/%ed%a0%80", "/v1/flows?%ff=%00"])
def test_a_target_that_is_not_text_gets_a_json_error(server, target):
    status, text = server.call("GET", target)
    assert status in (404, 422)
    assert json.loads(text)["error"]
