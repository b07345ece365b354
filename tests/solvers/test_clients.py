import errno
import resource

import pytest

from solvers.service.clients import PATIENCE_S, TICK_S, Client, Clients


class Server:
    def __init__(self):
        self.clients, self.dropped = Clients(), []

    def accept(self, name, is_awaited=True):
        assert self.clients.make_room()
        client = Client(lambda: self.dropped.append(name))
        client.is_awaited = is_awaited
        self.clients.add(client)
        return client

    def run(self, seconds):
        for _ in range(round(seconds / TICK_S)):
            self.clients.tick()


@pytest.fixture
def server(monkeypatch):
    """It has room for four."""
    monkeypatch.setattr(resource, "getrlimit", lambda _: (16, 16))
    return Server()


def test_a_steady_transfer_may_take_long_but_a_trickle_may_not(server):
    steady, trickle = server.accept("steady"), server.accept("trickle")
    server.accept("being served", is_awaited=False)
    for _ in range(round(4 * PATIENCE_S)):
        steady.moved(4096)
        trickle.moved(10)
        server.run(1)
    assert server.dropped == ["trickle"]


def test_a_request_on_a_connection_that_was_idle_has_its_whole_time(server):
    client = server.accept("late")
    server.run(PATIENCE_S - 1)
    client.moved(1)
    server.run(PATIENCE_S - 1)
    assert server.dropped == []
    server.run(2)
    assert server.dropped == ["late"]


def test_only_the_slowest_gives_way_and_never_one_that_is_served_or_has_just_come(server):
    server.accept("being served", is_awaited=False)
    for name in ("slowest", "slow"):
        server.accept(name)
        server.run(1)
    server.accept("new")
    assert server.dropped == []
    server.accept("newer")
    assert server.dropped == ["slowest"]
    server.accept("newest")
    assert (server.clients.make_room(), server.dropped) == (False, ["slowest", "slow"])


def test_a_lack_of_files_frees_some_and_is_logged_once(server, caplog):
    for name in "abc":
        server.accept(name)
    server.run(1)
    for _ in range(3):
        server.clients.accept_failed(OSError(errno.EMFILE, "Too many open files"))
    assert sorted(server.dropped) == list("abc")
    assert caplog.messages == ["cannot accept a connection: Too many open files; raise `ulimit -n`"]
    server.run(1)
    for name in "defg":
        server.accept(name)
