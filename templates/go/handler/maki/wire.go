package maki

import (
	"errors"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"
	types "wit_component/wasi_http_types"
	streams "wit_component/wasi_io_streams"
	wit "wit_component/wit_types"
)

// wasi:http leaves these headers to the host.
var framing = strings.Fields("connection host http2-settings keep-alive proxy-authenticate proxy-authorization proxy-connection te transfer-encoding upgrade")

func toFields(header http.Header) (*types.Fields, error) {
	var entries []wit.Tuple2[string, []uint8]
	for name, values := range header {
		for _, value := range values {
			if !slices.Contains(framing, strings.ToLower(name)) {
				entries = append(entries, wit.Tuple2[string, []uint8]{F0: name, F1: []byte(value)})
			}
		}
	}
	fields := types.FieldsFromList(entries)
	if fields.IsErr() {
		return nil, errors.New("a header has a name or a value that HTTP does not allow")
	}
	return fields.Ok(), nil
}

func toHeader(fields *types.Fields) http.Header {
	defer fields.Drop()
	header := http.Header{}
	for _, entry := range fields.Entries() {
		header.Add(entry.F0, string(entry.F1))
	}
	return header
}

type resource interface{ Drop() }

type bodyReader struct {
	stream *streams.InputStream
	// Each must be dropped before the one after it, which it came from.
	held []resource
}

func newBodyReader(body *types.IncomingBody, parents ...resource) *bodyReader {
	stream := body.Stream().Ok()
	return &bodyReader{stream, append([]resource{stream, body}, parents...)}
}

func (r *bodyReader) Read(buffer []byte) (int, error) {
	if r.held == nil {
		return 0, http.ErrBodyReadAfterClose
	}
	result := r.stream.BlockingRead(uint64(len(buffer)))
	if result.IsOk() {
		return copy(buffer, result.Ok()), nil
	}
	if result.Err().Tag() == streams.StreamErrorClosed {
		return 0, io.EOF
	}
	return 0, io.ErrUnexpectedEOF
}

func (r *bodyReader) Close() error {
	for _, it := range r.held {
		it.Drop()
	}
	r.held = nil
	return nil
}

type bodyWriter struct {
	body   *types.OutgoingBody
	stream *streams.OutputStream
}

func newBodyWriter(body *types.OutgoingBody) *bodyWriter {
	return &bodyWriter{body, body.Write().Ok()}
}

func (w *bodyWriter) Write(data []byte) (int, error) {
	for written := 0; written < len(data); {
		room := w.stream.CheckWrite()
		if room.IsErr() {
			return written, io.ErrClosedPipe
		}
		count := int(min(room.Ok(), uint64(len(data)-written)))
		if count == 0 {
			ready := w.stream.Subscribe()
			ready.Block()
			ready.Drop()
		} else if w.stream.Write(data[written : written+count]).IsErr() {
			return written, io.ErrClosedPipe
		}
		written += count
	}
	return len(data), nil
}

// The host logs a body whose length differs from its content-length.
func (w *bodyWriter) finish() {
	w.stream.Drop()
	types.OutgoingBodyFinish(w.body, wit.None[*types.Fields]())
}

// abort tells the receiver that the body is not whole.
func (w *bodyWriter) abort() {
	w.stream.Drop()
	w.body.Drop()
}

func lengthOf(header http.Header) int64 {
	length, err := strconv.ParseInt(header.Get("Content-Length"), 10, 64)
	if err != nil {
		return -1
	}
	return length
}
