"""The real API of a fake network, served on loopback, with a connection that a test can hold up or break."""

import threading
import time
from contextlib import contextmanager
from socketserver import ThreadingMixIn
from wsgiref.simple_server import WSGIRequestHandler, WSGIServer, make_server

from controller.api.routes import create_api
from tests.controller.fakes.network import FakeNetwork


class _Server(ThreadingMixIn, WSGIServer):
    daemon_threads = True
    request_queue_size = 64


class _Handler(WSGIRequestHandler):
    def log_message(self, *_):
        pass


class Served:
    """Simulated time passes only while a call waits for it, or a test runs the network inside ``paused``."""

    def __init__(self, network, **options):
        self.writes = []  # The method and path of each call that may change something.
        self.loses_answers = False
        self.lets_writes_in = threading.Event()
        self.lets_writes_in.set()
        self._net = FakeNetwork(network, **options)
        self._lock = threading.Lock()
        self._attach()
        self._net.started().run(3)
        self._server = make_server("127.0.0.1", 0, self._serve, _Server, _Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()

    def close(self):
        self.lets_writes_in.set()
        self._server.shutdown()
        self._server.server_close()

    @contextmanager
    def paused(self):
        with self._lock:
            yield self._net

    def call(self, method, path, body=None):
        with self.paused() as net:
            reply = net.api.client.simulate_request(method, f"/v1/{path}", json=body)
        assert reply.status_code < 300, reply.text
        return reply.json if reply.text else None

    def get(self, path):
        return self.call("GET", path)

    def reserve(self, *flows, **fields):
        return self.call("POST", "requests", {"flows": flows, **fields})

    def restart(self):
        with self.paused() as net:
            net.start_controller()
            self._attach()
            net.run(5)

    def _attach(self):
        """The controller's calendar starts at the browser's."""
        net, offset = self._net, time.time() - self._net.now
        net.core.timeline.calendar = lambda: offset + net.now
        self._api = create_api(net.api)

    def _serve(self, environ, start_response):
        method, path = environ["REQUEST_METHOD"], environ["PATH_INFO"]
        if is_write := method != "GET":
            self.writes.append((method, path))
            self.lets_writes_in.wait(60)
        is_lost = is_write and self.loses_answers
        with self._lock:
            body = b"".join(self._api(environ, (lambda *_: None) if is_lost else start_response))
        if is_lost:
            start_response("200 OK", [("Content-Length", "1000")])  # The connection ends before the body.
        return [b"" if is_lost else body]
