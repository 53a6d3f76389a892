package export_makiatto_transform_transformer

import (
	"bytes"
	transform "guest/imports/makiatto_transform_transformer"

	wit "go.bytecodealliance.org/pkg/wit/types"
)

// Transform returns none to pass the file on unchanged.
func Transform(node transform.NodeContext, _ transform.FileInfo, content []byte) wit.Option[transform.TransformResult] {
	mark := []byte("{{node}}")
	if !bytes.Contains(content, mark) {
		return wit.None[transform.TransformResult]()
	}
	return wit.Some(transform.TransformResult{Content: bytes.ReplaceAll(content, mark, []byte(node.Name))})
}
