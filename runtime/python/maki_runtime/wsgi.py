"""PEP 3333."""

import io
import sys


def environ_of(exchange):
    environ = {
        "REQUEST_METHOD": exchange.method,
        "SCRIPT_NAME": "",
        "PATH_INFO": exchange.path.decode("latin-1"),
        "QUERY_STRING": exchange.query,
        "SERVER_NAME": exchange.server[0],
        "SERVER_PORT": str(exchange.server[1]),
        "SERVER_PROTOCOL": "HTTP/1.1",
        "REMOTE_ADDR": exchange.client,
        "wsgi.version": (1, 0),
        "wsgi.url_scheme": exchange.scheme,
        "wsgi.input": io.BufferedReader(exchange.reader),
        "wsgi.input_terminated": True,
        "wsgi.errors": sys.stderr,
        "wsgi.multithread": False,
        "wsgi.multiprocess": True,
        "wsgi.run_once": True,
    }
    for name, value in exchange.headers:
        # It could pass for the header with a dash, which a proxy may vouch for.
        if "_" in name:
            continue
        key = ("" if name in ("content-type", "content-length") else "HTTP_") + name.upper().replace("-", "_")
        earlier = environ[key] + ("; " if name == "cookie" else ",") if key in environ else ""
        environ[key] = earlier + value.decode("latin-1")
    return environ


def serve(app, exchange):
    head = None

    def write(data):
        if not isinstance(data, (bytes, bytearray, memoryview)):
            raise TypeError(f"a WSGI application must give bytes, but gave {type(data).__name__}")
        if head is None:
            raise RuntimeError("the WSGI application did not call start_response")
        if not exchange.writer:
            exchange.start(*head)
        exchange.write(data)

    def start_response(status, headers, exc_info=None):
        nonlocal head
        if exc_info and exchange.writer:
            raise exc_info[1]
        head = (int(status.split()[0]), [(name, value.encode("latin-1")) for name, value in headers])
        return write

    chunks = app(environ_of(exchange), start_response)
    try:
        for chunk in chunks:
            if chunk:
                write(chunk)
        write(b"")
        exchange.finish()
    finally:
        if hasattr(chunks, "close"):
            chunks.close()
