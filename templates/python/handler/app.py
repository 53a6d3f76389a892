from wit_world import exports
from wit_world.exports.handler import NodeContext, Request, Response


class Handler(exports.Handler):
    def handle_request(self, node: NodeContext, request: Request) -> Response:
        text = f"Hello from {node.name}. You asked for {request.path}.\n"
        return Response(200, [("content-type", "text/plain; charset=utf-8")], text.encode())
