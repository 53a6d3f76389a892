package main

import (
	"fmt"
	"net/http"
	"os"
	"wit_component/maki"
)

// A component has no main function that runs, so the handler is set here.
func init() {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /api/hello", func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprintf(w, "Hello from %s. You asked for %s.\n", os.Getenv("MAKI_NODE_NAME"), r.URL.Path)
	})
	maki.Serve(mux)
}
