import gc
import weakref

import eventlet

from controller.adapter.listeners import serve_http


def test_a_client_that_has_gone_is_freed_without_a_search_for_cycles():
    streams = []

    def application(environ, start_response):
        streams.append(weakref.ref(environ["wsgi.input"].rfile.raw._connection))
        start_response("200 OK", [])
        return [b"hello"]

    with eventlet.listen(("127.0.0.1", 0)) as listener:
        server = eventlet.spawn(serve_http, listener, application)
        gc.disable()
        try:
            for _ in range(2):
                with eventlet.connect(listener.getsockname()) as client, client.makefile("rb") as answer:
                    client.sendall(b"GET / HTTP/1.0\r\n\r\n")
                    assert answer.read().endswith(b"hello")
            assert streams[0]() is None
        finally:
            gc.enable()
            server.kill()
