"""Serves the files of the web page, which lie in ``web``. They hold no state and need no token."""

from pathlib import Path

import falcon
from falcon import Request, Response

_MEDIA_TYPES = {
    ".css": "text/css; charset=utf-8",
    ".html": "text/html; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".svg": "image/svg+xml",
}
# Names on the page come from files and packets. Trusted types stop any script from parsing one as HTML.
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
)


class Page:
    """The files are read once, so no request names a path on the disk or waits for one."""

    def __init__(self) -> None:
        folder = Path(__file__).with_name("web")
        self._files = {
            path.relative_to(folder).as_posix(): (_MEDIA_TYPES[path.suffix], path.read_bytes())
            for path in folder.rglob("*")
            if path.suffix in _MEDIA_TYPES
        }

    def serve(self, request: Request, response: Response, name: str = "index.html") -> None:
        if name not in self._files:
            raise falcon.HTTPNotFound
        response.content_type, response.data = self._files[name]
        response.set_header("Content-Security-Policy", _POLICY)
