"""One request and its response, as WSGI and ASGI both need them."""

import sys
import traceback
import urllib.parse

from componentize_py_types import Ok
from wit_world.imports import http_types

from . import wire


class Exchange:
    def __init__(self, request, outparam):
        method = request.method()
        self.method = getattr(method, "value", None) or type(method).__name__.removeprefix("Method_").upper()
        self.scheme = "https" if isinstance(request.scheme(), http_types.Scheme_Https) else "http"
        self.raw_path, _, self.query = (request.path_with_query() or "/").partition("?")
        self.path = urllib.parse.unquote_to_bytes(self.raw_path)
        authority = request.authority() or "localhost"
        place = urllib.parse.urlsplit(f"//{authority}")
        self.server = (place.hostname, place.port or (443 if self.scheme == "https" else 80))
        self.headers = [("host", authority.encode())] + [pair for pair in wire.entries_of(request) if pair[0] != "host"]
        # The gateway puts the client's address last.
        self.client = dict(self.headers).get("x-forwarded-for", b"").decode("latin-1").split(",")[-1].strip()
        self.reader = wire.Reader(request)
        self.outparam = outparam
        self.writer = None
        self.finished = False

    def start(self, status, headers):
        response = http_types.OutgoingResponse(wire.fields_of(headers))
        response.set_status_code(status)
        self.writer = wire.Writer(response)
        http_types.ResponseOutparam.set(self.outparam, Ok(response))

    def write(self, data):
        if self.method != "HEAD":
            self.writer.write(data)

    def finish(self):
        self.finished = True
        self.writer.finish()

    def run(self, serve):
        try:
            serve(self)
            if not self.finished:
                raise RuntimeError("the application ended before its response did")
        except Exception:
            traceback.print_exc()
            # A response that has begun stays unfinished, which tells the client that it is not whole.
            if not self.writer:
                self.start(500, [])
                self.finish()
        finally:
            sys.stdout.flush()
            sys.stderr.flush()
