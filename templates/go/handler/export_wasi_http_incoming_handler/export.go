// Package export_wasi_http_incoming_handler is where the generated bindings look for the component's export.
package export_wasi_http_incoming_handler

import "wit_component/maki"

var Handle = maki.Handle
