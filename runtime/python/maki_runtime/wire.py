"""Bodies and headers of wasi:http, as Python's own types."""

import io

from componentize_py_types import Err
from wit_world.imports import http_types, streams

READ_BYTES = 65536
# wasi:http leaves these to the host.
FRAMING = set("connection host http2-settings keep-alive proxy-authenticate proxy-authorization proxy-connection te transfer-encoding upgrade".split())


def fields_of(pairs):
    try:
        return http_types.Fields.from_list([(name, value) for name, value in pairs if name.lower() not in FRAMING])
    except Err:
        raise ValueError("a header has a name or a value that HTTP does not allow") from None


def entries_of(message):
    with message.headers() as fields:
        return fields.entries()


class Reader(io.RawIOBase):
    def __init__(self, message):
        # Each resource must outlive the one that came from it.
        self.message = message
        self.body = message.consume()
        self.stream = self.body.stream()

    def readable(self):
        return True

    def next_bytes(self, most=READ_BYTES):
        """Empty at the end."""
        try:
            while not (data := self.stream.blocking_read(most)):
                pass
            return data
        except Err as error:
            if isinstance(error.value, streams.StreamError_Closed):
                return b""
            raise ConnectionResetError("the body was broken off") from None

    def readinto(self, buffer):
        data = self.next_bytes(len(buffer)) if len(buffer) else b""
        buffer[: len(data)] = data
        return len(data)

    def close(self):
        if not self.closed:
            for resource in (self.stream, self.body, self.message):
                resource.__exit__(None, None, None)
        super().close()


class Writer:
    def __init__(self, message):
        self.body = message.body()
        self.stream = self.body.write()

    def write(self, data):
        at = 0
        try:
            while at < len(data):
                if room := self.stream.check_write():
                    self.stream.write(bytes(data[at : at + room]))
                    at += room
                else:
                    with self.stream.subscribe() as ready:
                        ready.block()
        except Err:
            raise BrokenPipeError("the receiver of the body is gone") from None

    def finish(self):
        self.stream.__exit__(None, None, None)
        try:
            http_types.OutgoingBody.finish(self.body, None)
        except Err:
            raise ValueError("the body's length differs from its content-length") from None
