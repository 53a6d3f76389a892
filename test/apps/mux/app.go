package main

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"time"
	"wit_component/maki"
)

func digest(w http.ResponseWriter, source io.Reader) {
	hash := sha256.New()
	io.Copy(hash, source)
	fmt.Fprintf(w, "%x", hash.Sum(nil))
}

func text(response *http.Response, err error) string {
	if err != nil {
		return err.Error()
	}
	defer response.Body.Close()
	body, _ := io.ReadAll(response.Body)
	return string(body)
}

func init() {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /paths/{name}", func(w http.ResponseWriter, r *http.Request) {
		client, _, _ := net.SplitHostPort(r.RemoteAddr)
		json.NewEncoder(w).Encode([]string{r.PathValue("name"), r.URL.Query().Get("q"), r.Method, r.Host, client})
	})
	mux.HandleFunc("POST /digest", func(w http.ResponseWriter, r *http.Request) {
		digest(w, r.Body)
	})
	mux.HandleFunc("POST /upload", func(w http.ResponseWriter, r *http.Request) {
		file, _, err := r.FormFile("file")
		if err != nil {
			panic(err)
		}
		digest(w, file)
	})
	mux.HandleFunc("GET /stream", func(w http.ResponseWriter, r *http.Request) {
		for range 10 {
			io.WriteString(w, strings.Repeat("x", 100_000))
		}
		if r.URL.Query().Has("fail") {
			panic("in the middle")
		}
	})
	mux.HandleFunc("GET /outbound", func(w http.ResponseWriter, r *http.Request) {
		url := r.URL.Query().Get("url")
		first, err := http.Get(url + "/redirect/302")
		if err != nil {
			http.Error(w, err.Error(), http.StatusBadGateway)
			return
		}
		client := http.Client{Timeout: 5 * time.Second}
		posted := text(client.Post(url+"/echo", "text/plain", strings.NewReader("sent")))
		json.NewEncoder(w).Encode([]any{text(first, nil), posted, len(text(http.Get(url + "/coded/gzip")))})
	})
	mux.HandleFunc("GET /fail", func(http.ResponseWriter, *http.Request) {
		panic("on purpose")
	})
	maki.Serve(mux)
}
