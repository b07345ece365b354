import re
import socket
import subprocess
from urllib.parse import urlsplit
from urllib.request import ProxyHandler, build_opener

import pytest

from mininet_scripts.system.port_forwarding import PortForwarder
from mininet_scripts.system.programs import environment

pytestmark = pytest.mark.lab


def address_of(url):
    return urlsplit(url).hostname, urlsplit(url).port


def test_the_api_is_reachable_from_outside_until_the_lab_ends():
    command = ["flowloom", "lab", "fattree:2", "--", "cat"]
    pipes = {"stdin": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, env=environment(), text=True, **pipes) as process:
        url = next(found[0] for line in process.stderr if (found := re.search(r"http://\S+", line)))
        with build_opener(ProxyHandler({})).open(f"{url}v1/topology", timeout=30) as answer:
            assert b'"10.0.0.5"' in answer.read()
        with socket.create_connection(address_of(url), 30) as idle:
            process.stdin.close()
            assert (process.wait(30), idle.recv(1)) == (0, b"")


def test_a_taken_port_gives_way_to_a_free_one_which_closes_with_the_block():
    with socket.create_server(("127.0.0.1", 0)) as server:
        host, port = server.getsockname()
        with PortForwarder(lambda: socket.create_connection((host, port)), port) as forwarder:
            assert address_of(forwarder.url) != (host, port)
            with socket.create_connection(address_of(forwarder.url), 30) as client:
                client.sendall(b"question")
                client.shutdown(socket.SHUT_WR)
                with server.accept()[0] as served, served.makefile("rb") as asked:
                    served.sendall(asked.read().upper())
                assert client.recv(100) == b"QUESTION"
        socket.create_server(address_of(forwarder.url)).close()


def test_a_client_is_hung_up_on_while_nobody_listens_inside():
    def refuse():
        raise ConnectionRefusedError

    with (
        PortForwarder(refuse, 0) as forwarder,
        socket.create_connection(address_of(forwarder.url), 30) as client,
    ):
        assert client.recv(1) == b""
