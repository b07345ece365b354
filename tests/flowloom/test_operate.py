"""The commands for a running controller, against a server that is none. tests/lab has the real one."""

from http.server import BaseHTTPRequestHandler, HTTPServer

from mininet_scripts.system.port_forwarding import in_background


class NotFound(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(404)
        self.end_headers()
        self.wfile.write(b'{"detail": "Not Found"}')


def test_another_program_on_the_port_is_named_as_such(run):
    with HTTPServer(("127.0.0.1", 0), NotFound) as server:
        in_background(server.handle_request)
        url = f"http://127.0.0.1:{server.server_port}"
        status, _, err = run("status", "--api", url)
    assert status == 1
    assert f"no Flowloom controller answers at {url} (HTTP 404)" in err
