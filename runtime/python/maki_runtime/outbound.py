"""Sends the requests of http.client, and so of urllib and requests, and those of httpx through wasi:http."""

import http.client
import io

from componentize_py_types import Err
from wit_world.imports import http_types, outgoing_handler

from . import wire


def failure(code, authority):
    name = type(code).__name__.removeprefix("ErrorCode_")
    kind = TimeoutError if "Timeout" in name else ConnectionRefusedError if name == "ConnectionRefused" else ConnectionError
    return kind(f"the request to {authority} failed: {name}")


def send(method, scheme, authority, target, headers, chunks, timeout):
    """Gives the response's status, its headers, and a reader of its body."""
    request = http_types.OutgoingRequest(wire.fields_of(headers))
    request.set_method(http_types.Method_Other(method))
    request.set_scheme(http_types.Scheme_Https() if scheme == "https" else http_types.Scheme_Http())
    request.set_authority(authority)
    request.set_path_with_query(target)
    options = http_types.RequestOptions()
    if isinstance(timeout, (int, float)):
        for set_limit in (options.set_connect_timeout, options.set_first_byte_timeout, options.set_between_bytes_timeout):
            set_limit(int(timeout * 1e9))
    writer = wire.Writer(request)
    try:
        future = outgoing_handler.handle(request, options)
    except Err as error:
        raise failure(error.value, authority) from None
    try:
        for chunk in chunks:
            writer.write(chunk)
        writer.finish()
    except BrokenPipeError:
        # The response says why.
        pass
    with future.subscribe() as ready:
        ready.block()
    outcome = future.get().value
    if isinstance(outcome, Err):
        raise failure(outcome.value, authority)
    status, received, reader = outcome.value.status(), wire.entries_of(outcome.value), wire.Reader(outcome.value)
    reader.future = future
    return status, received, reader


def chunks_of(file, is_chunked):
    if not is_chunked:
        yield file.read()
    while is_chunked and (size := int(file.readline(), 16)):
        yield file.read(size)
        file.readline()


class Replay(io.RawIOBase):
    """A response as http.client would read it from a connection that closes after it."""

    def __init__(self, status, headers, reader):
        lines = [f"HTTP/1.1 {status} {http.client.responses.get(status, '')}".encode(), b"Connection: close"]
        self.head = io.BytesIO(b"\r\n".join(lines + [name.encode() + b": " + value for name, value in headers] + [b"", b""]))
        self.reader = reader

    def readable(self):
        return True

    def readinto(self, buffer):
        return self.head.readinto(buffer) or self.reader.readinto(buffer)

    def close(self):
        self.reader.close()
        super().close()


class Line:
    """Stands where a connection has its socket. It gathers a request, and sends it when the response is asked for."""

    def __init__(self, scheme, connection):
        host = f"[{connection.host}]" if ":" in connection.host else connection.host
        self.scheme, self.timeout = scheme, connection.timeout
        self.authority = host if connection.port == connection.default_port else f"{host}:{connection.port}"
        self.written = io.BytesIO()

    def sendall(self, data):
        self.written.write(data)

    def settimeout(self, timeout):
        self.timeout = timeout

    def close(self):
        pass

    def makefile(self, *_values, **_options):
        self.written.seek(0)
        method, target, _ = self.written.readline().decode().split(" ")
        headers = http.client.parse_headers(self.written)
        chunks = chunks_of(self.written, headers["transfer-encoding"] == "chunked")
        pairs = [(name, value.encode("latin-1")) for name, value in headers.items()]
        return io.BufferedReader(Replay(*send(method, self.scheme, self.authority, target, pairs, chunks, self.timeout)))


def connector(scheme):
    def connect(self):
        self.sock = Line(scheme, self)

    return connect


class HTTPSConnection(http.client.HTTPConnection):
    default_port = 443
    connect = connector("https")

    def __init__(self, *values, context=None, **options):
        super().__init__(*values, **options)


def route_standard_library():
    """Before the program is imported, as urllib then looks for HTTPSConnection."""
    http.client.HTTPConnection.connect = connector("http")
    http.client.HTTPSConnection = HTTPSConnection
    http.client._create_https_context = lambda *_: None


def route_urllib3(urllib3):
    class Secure(urllib3.connection.HTTPConnection):
        default_port = 443
        is_verified = True
        connect = connector("https")

        def __init__(self, host, port=None, timeout=None, **_tls_options):
            super().__init__(host, port, timeout=timeout)

    urllib3.connection.HTTPConnection.connect = connector("http")
    urllib3.HTTPSConnectionPool.ConnectionCls = Secure


def route_requests(requests):
    # It looks for its file of certificates, but the host checks them against its own.
    requests.adapters.HTTPAdapter.cert_verify = lambda *_: None


def route_httpx(httpx):
    class Body(httpx.SyncByteStream, httpx.AsyncByteStream):
        def __init__(self, reader):
            self.reader, self.close = reader, reader.close

        def __iter__(self):
            return iter(self.reader.next_bytes, b"")

        async def __aiter__(self):
            for chunk in self:
                yield chunk

        async def aclose(self):
            self.close()

    def handle(_transport, request):
        url, timeout = request.url, request.extensions.get("timeout", {}).get("read")
        headers = [(name.decode(), value) for name, value in request.headers.raw]
        try:
            status, received, reader = send(request.method, url.scheme, url.netloc.decode(), url.raw_path.decode(), headers, [request.read()], timeout)
        except OSError as error:
            raise (httpx.ReadTimeout if isinstance(error, TimeoutError) else httpx.ConnectError)(str(error)) from None
        return httpx.Response(status, headers=received, stream=Body(reader))

    async def handle_async(transport, request):
        await request.aread()
        return handle(transport, request)

    for own, base in ((httpx.HTTPTransport, httpx.BaseTransport), (httpx.AsyncHTTPTransport, httpx.AsyncBaseTransport)):
        own.__init__ = lambda *_values, **_options: None
        for name in {"__enter__", "__exit__", "close", "__aenter__", "__aexit__", "aclose"} & vars(base).keys():
            setattr(own, name, vars(base)[name])
    httpx.HTTPTransport.handle_request = handle
    httpx.AsyncHTTPTransport.handle_async_request = handle_async


# What to do to a package once it is imported.
ROUTERS = {"urllib3": route_urllib3, "requests": route_requests, "httpx": route_httpx}
