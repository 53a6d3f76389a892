import json
from math import cos, radians, sin

from wit_world import exports
from wit_world.exports.handler import NodeContext, Request, Response


def closeness(node: NodeContext, mirror: dict) -> float:
    """The cosine of the angle between two places, seen from the centre of the earth."""
    here, there = radians(node.latitude), radians(mirror["latitude"])
    return sin(here) * sin(there) + cos(here) * cos(there) * cos(radians(node.longitude - mirror["longitude"]))


class Handler(exports.Handler):
    def handle_request(self, node: NodeContext, request: Request) -> Response:
        with open("/mirrors.json", "rb") as file:
            nearest = max(json.loads(file.read().decode()), key=lambda mirror: closeness(node, mirror))
        return Response(302, [("location", nearest["url"] + request.path.removeprefix("/download"))], None)
