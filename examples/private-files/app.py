import hmac
import os
import time
from urllib.parse import parse_qs, unquote

from sign import signature
from wit_world import exports
from wit_world.exports.handler import NodeContext, Request, Response


class Handler(exports.Handler):
    def handle_request(self, node: NodeContext, request: Request) -> Response:
        name = unquote(request.path.removeprefix("/files/"))
        expires, _, given = parse_qs(request.query or "").get("token", [""])[0].partition(".")
        expected = signature(os.environ["SIGNING_KEY"], name, expires)
        if not hmac.compare_digest(given.encode(), expected.encode()) or int(expires) < time.time():
            return Response(403, [], b"This link is not valid, or has expired.\n")
        try:
            with open(f"/.private/{name}", "rb") as file:
                return Response(200, [("cache-control", "private"), ("content-disposition", "attachment")], file.read())
        except OSError:
            return Response(404, [], None)
