package export_makiatto_http_handler

import (
	"fmt"
	http "wit_component/makiatto_http_handler"
	wit "wit_component/wit_types"
)

func HandleRequest(node http.NodeContext, request http.Request) http.Response {
	text := fmt.Sprintf("Hello from %s. You asked for %s.\n", node.Name, request.Path)
	return http.Response{
		Status:  200,
		Headers: []wit.Tuple2[string, string]{{F0: "content-type", F1: "text/plain; charset=utf-8"}},
		Body:    wit.Some([]byte(text)),
	}
}
