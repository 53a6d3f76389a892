// Package maki joins net/http to wasi:http, for requests that come in and for those that go out.
package maki

import (
	"crypto/tls"
	"log"
	"net"
	"net/http"
	"net/url"
	"runtime/debug"
	"strconv"
	"strings"
	types "wit_component/wasi_http_types"
	wit "wit_component/wit_types"
)

// A response up to this size is sent with its length, and its type can be guessed.
const bufferBytes = 4096

// In the order of the cases of wasi:http's method.
var methods = strings.Fields("GET HEAD POST PUT DELETE CONNECT OPTIONS TRACE PATCH")

var handler http.Handler = http.DefaultServeMux

// Serve sets the handler of every request. Call it from an init function.
func Serve(h http.Handler) {
	handler = h
}

func toRequest(incoming *types.IncomingRequest) (*http.Request, error) {
	target := incoming.PathWithQuery().SomeOr("/")
	address, err := url.ParseRequestURI(target)
	header := toHeader(incoming.Headers())
	request := &http.Request{
		URL: address, RequestURI: target, Proto: "HTTP/1.1", ProtoMajor: 1, ProtoMinor: 1,
		Host: incoming.Authority().SomeOr(""), Header: header, ContentLength: lengthOf(header),
		Body: newBodyReader(incoming.Consume().Ok(), incoming),
	}
	if method := incoming.Method(); method.Tag() == types.MethodOther {
		request.Method = method.Other()
	} else {
		request.Method = methods[method.Tag()]
	}
	if request.ContentLength < 0 && (request.Method == "GET" || request.Method == "HEAD") {
		request.ContentLength = 0
	}
	if incoming.Scheme().SomeOr(types.MakeSchemeHttp()).Tag() == types.SchemeHttps {
		request.TLS = &tls.ConnectionState{HandshakeComplete: true, ServerName: request.Host}
	}
	// The gateway puts the client's address last.
	hops := strings.Split(header.Get("X-Forwarded-For"), ",")
	request.RemoteAddr = net.JoinHostPort(strings.TrimSpace(hops[len(hops)-1]), "0")
	return request, err
}

type responseWriter struct {
	outparam *types.ResponseOutparam
	isHead   bool
	header   http.Header
	// The status and the headers as they were at WriteHeader.
	status int
	sent   http.Header
	buffer []byte
	body   *bodyWriter
}

func (w *responseWriter) Header() http.Header {
	return w.header
}

func (w *responseWriter) WriteHeader(status int) {
	if w.status == 0 && status >= http.StatusOK {
		w.status, w.sent = status, w.header.Clone()
	}
}

func (w *responseWriter) Write(data []byte) (int, error) {
	w.WriteHeader(http.StatusOK)
	if w.status == http.StatusNoContent || w.status == http.StatusNotModified {
		return 0, http.ErrBodyNotAllowed
	}
	if w.body == nil {
		if w.buffer = append(w.buffer, data...); len(w.buffer) > bufferBytes {
			w.Flush()
		}
	} else if !w.isHead {
		return w.body.Write(data)
	}
	return len(data), nil
}

// Flush sends the head and what has been written. Later writes go out at once.
func (w *responseWriter) Flush() {
	if w.body != nil {
		return
	}
	w.WriteHeader(http.StatusOK)
	if _, isSet := w.sent["Content-Type"]; !isSet && len(w.buffer) > 0 && w.sent.Get("Content-Encoding") == "" {
		w.sent.Set("Content-Type", http.DetectContentType(w.buffer))
	}
	fields, err := toFields(w.sent)
	if err != nil {
		panic(err)
	}
	response := types.MakeOutgoingResponse(fields)
	response.SetStatusCode(uint16(w.status))
	w.body = newBodyWriter(response.Body().Ok())
	types.ResponseOutparamSet(w.outparam, wit.Ok[*types.OutgoingResponse, types.ErrorCode](response))
	if !w.isHead {
		w.body.Write(w.buffer)
	}
	w.buffer = nil
}

func (w *responseWriter) finish() {
	if w.body == nil && len(w.buffer) > 0 && w.sent.Get("Content-Length") == "" {
		w.sent.Set("Content-Length", strconv.Itoa(len(w.buffer)))
	}
	w.Flush()
	w.body.finish()
}

func (w *responseWriter) recoverPanic() {
	reason := recover()
	if reason == nil {
		return
	}
	log.Printf("panic: %v\n%s", reason, debug.Stack())
	if w.body != nil {
		w.body.abort()
		return
	}
	w.status, w.sent, w.buffer = http.StatusInternalServerError, http.Header{}, nil
	w.finish()
}

// Handle is the component's export.
func Handle(incoming *types.IncomingRequest, outparam *types.ResponseOutparam) {
	request, err := toRequest(incoming)
	defer request.Body.Close()
	writer := &responseWriter{outparam: outparam, isHead: request.Method == "HEAD", header: http.Header{}}
	defer writer.recoverPanic()
	if err != nil {
		http.Error(writer, "400 Bad Request", http.StatusBadRequest)
	} else {
		handler.ServeHTTP(writer, request)
	}
	writer.finish()
}
