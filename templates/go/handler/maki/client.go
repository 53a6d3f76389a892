package maki

import (
	"cmp"
	"compress/gzip"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"strconv"
	"time"
	outgoing "wit_component/wasi_http_outgoing_handler"
	types "wit_component/wasi_http_types"
	wit "wit_component/wit_types"
)

// Transport sends requests through the host, which also does the TLS. http.Get and a plain http.Client use it.
var Transport http.RoundTripper = transport{}

type transport struct{}

func init() {
	standard := http.DefaultTransport.(*http.Transport)
	// With HTTP/2 on, the standard transport would claim https for itself.
	standard.TLSNextProto = map[string]func(string, *tls.Conn) http.RoundTripper{}
	standard.RegisterProtocol("http", Transport)
	standard.RegisterProtocol("https", Transport)
	standard.DialContext = func(context.Context, string, string) (net.Conn, error) {
		return nil, errors.New("Go has no sockets here. Use http.DefaultTransport or maki.Transport")
	}
}

func toError(code types.ErrorCode) error {
	switch code.Tag() {
	case types.ErrorCodeConnectionTimeout, types.ErrorCodeConnectionReadTimeout, types.ErrorCodeHttpResponseTimeout:
		return os.ErrDeadlineExceeded
	case types.ErrorCodeDnsTimeout, types.ErrorCodeDnsError, types.ErrorCodeDestinationNotFound:
		return errors.New("no such host")
	case types.ErrorCodeDestinationIpProhibited, types.ErrorCodeHttpRequestDenied:
		return errors.New("the host's network policy denies this address")
	case types.ErrorCodeConnectionRefused:
		return errors.New("connection refused")
	case types.ErrorCodeTlsProtocolError, types.ErrorCodeTlsCertificateError, types.ErrorCodeTlsAlertReceived:
		return errors.New("the TLS handshake failed")
	}
	return fmt.Errorf("the request failed with case %d of wasi:http's error-code", code.Tag())
}

func toOutgoing(request *http.Request) (*types.OutgoingRequest, error) {
	header := request.Header.Clone()
	header.Del("Content-Length")
	if request.ContentLength > 0 {
		header.Set("Content-Length", strconv.FormatInt(request.ContentLength, 10))
	}
	fields, err := toFields(header)
	if err != nil {
		return nil, err
	}
	made := types.MakeOutgoingRequest(fields)
	scheme := types.MakeSchemeHttp()
	if request.URL.Scheme == "https" {
		scheme = types.MakeSchemeHttps()
	}
	made.SetScheme(wit.Some(scheme))
	if made.SetMethod(types.MakeMethodOther(cmp.Or(request.Method, "GET"))).IsErr() ||
		made.SetAuthority(wit.Some(request.URL.Host)).IsErr() ||
		made.SetPathWithQuery(wit.Some(request.URL.RequestURI())).IsErr() {
		return nil, errors.New("the host does not take this method or address")
	}
	return made, nil
}

// No goroutine runs while one waits for the host, so the host must keep the deadline.
func optionsFor(ctx context.Context) wit.Option[*types.RequestOptions] {
	options := types.MakeRequestOptions()
	if deadline, isSet := ctx.Deadline(); isSet {
		left := wit.Some(uint64(max(time.Until(deadline), time.Millisecond)))
		options.SetConnectTimeout(left)
		options.SetFirstByteTimeout(left)
		options.SetBetweenBytesTimeout(left)
	}
	return wit.Some(options)
}

func (transport) RoundTrip(request *http.Request) (*http.Response, error) {
	source := cmp.Or[io.ReadCloser](request.Body, http.NoBody)
	defer source.Close()
	if err := request.Context().Err(); err != nil {
		return nil, err
	}
	made, err := toOutgoing(request)
	if err != nil {
		return nil, err
	}
	body := newBodyWriter(made.Body().Ok())
	started := outgoing.Handle(made, optionsFor(request.Context()))
	if started.IsErr() {
		body.abort()
		return nil, toError(started.Err())
	}
	future := started.Ok()
	// If the upstream has stopped reading, its response says why.
	if _, err := io.Copy(body, source); err != nil && err != io.ErrClosedPipe {
		body.abort()
		future.Drop()
		return nil, err
	}
	body.finish()
	ready := future.Subscribe()
	ready.Block()
	ready.Drop()
	outcome := future.Get().Some().Ok()
	if outcome.IsErr() {
		future.Drop()
		return nil, toError(outcome.Err())
	}
	incoming := outcome.Ok()
	status, header := int(incoming.Status()), toHeader(incoming.Headers())
	response := &http.Response{
		StatusCode: status, Status: fmt.Sprintf("%d %s", status, http.StatusText(status)),
		Proto: "HTTP/1.1", ProtoMajor: 1, ProtoMinor: 1, Request: request,
		Header: header, ContentLength: lengthOf(header),
		Body: newBodyReader(incoming.Consume().Ok(), incoming, future),
	}
	if header.Get("Content-Encoding") == "gzip" && request.Header.Get("Accept-Encoding") == "" && request.Method != "HEAD" {
		return unzipped(response)
	}
	return response, nil
}

// As with the standard transport, a caller that has asked for no coding gets none.
func unzipped(response *http.Response) (*http.Response, error) {
	plain, err := gzip.NewReader(response.Body)
	if err != nil {
		response.Body.Close()
		return nil, err
	}
	response.Body = struct {
		io.Reader
		io.Closer
	}{plain, response.Body}
	response.Header.Del("Content-Encoding")
	response.Header.Del("Content-Length")
	response.ContentLength, response.Uncompressed = -1, true
	return response, nil
}
