from wit_world import exports
from wit_world.exports.transformer import FileInfo, NodeContext, TransformResult


class Transformer(exports.Transformer):
    def transform(self, node: NodeContext, file: FileInfo, content: bytes) -> TransformResult | None:
        """Returning None passes the file on unchanged."""
        if b"{{node}}" not in content:
            return None
        return TransformResult(content.replace(b"{{node}}", node.name.encode()), None, [])
