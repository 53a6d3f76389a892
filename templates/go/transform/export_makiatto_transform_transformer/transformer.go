package export_makiatto_transform_transformer

import (
	"bytes"
	transform "wit_component/makiatto_transform_transformer"
	wit "wit_component/wit_types"
)

// Transform returns none to pass the file on unchanged.
func Transform(node transform.NodeContext, _ transform.FileInfo, content []byte) wit.Option[transform.TransformResult] {
	mark := []byte("{{node}}")
	if !bytes.Contains(content, mark) {
		return wit.None[transform.TransformResult]()
	}
	return wit.Some(transform.TransformResult{Content: bytes.ReplaceAll(content, mark, []byte(node.Name))})
}
