"""ASGI 3, on an event loop with timers alone. Reading and writing block it."""

import asyncio
import sys
import time


class Loop(asyncio.BaseEventLoop):
    """asyncio's own loop needs a pair of sockets and threads."""

    def __init__(self):
        super().__init__()
        self._selector = self

    def select(self, timeout):
        if timeout is None:
            raise RuntimeError("every task waits for something that cannot happen")
        if timeout > 0:
            time.sleep(timeout)
        return []

    def _process_events(self, events):
        pass

    def _write_to_self(self):
        pass

    def run_in_executor(self, executor, function, *values):
        return self.create_task(run_here(function, *values))


async def run_here(function, *values, **_options):
    return function(*values)


def prepare():
    """Starlette runs plain functions through this, in threads."""
    if "anyio" in sys.modules:
        import anyio.to_thread

        anyio.to_thread.run_sync = run_here


async def start_up(app, state):
    """Each call is a process's whole life. Gives the task that waits for a shutdown."""
    messages, answer = asyncio.Queue(), asyncio.get_running_loop().create_future()
    messages.put_nowait({"type": "lifespan.startup"})

    async def send(message):
        if not answer.done():
            answer.set_result(message)

    async def live():
        try:
            await app({"type": "lifespan", "asgi": {"version": "3.0"}, "state": state}, messages.get, send)
        except Exception:
            # This is how an application says that it knows no lifespan.
            pass

    task = asyncio.create_task(live())
    await asyncio.wait([task, answer], return_when=asyncio.FIRST_COMPLETED)
    if answer.done() and answer.result()["type"] == "lifespan.startup.failed":
        raise RuntimeError(f"the application did not start: {answer.result().get('message', '')}")
    return task, messages


async def answer(app, exchange):
    state, responded, has_more = {}, asyncio.Event(), True
    life, messages = await start_up(app, state)

    async def receive():
        nonlocal has_more
        if not has_more:
            await responded.wait()
            return {"type": "http.disconnect"}
        body = exchange.reader.next_bytes()
        has_more = bool(body)
        return {"type": "http.request", "body": body, "more_body": has_more}

    async def send(message):
        if message["type"] == "http.response.start":
            exchange.start(message["status"], [(bytes(name).decode(), bytes(value)) for name, value in message.get("headers", ())])
        elif message["type"] == "http.response.body":
            exchange.write(message.get("body", b""))
            if not message.get("more_body"):
                exchange.finish()
                responded.set()

    scope = {
        "type": "http",
        "asgi": {"version": "3.0", "spec_version": "2.4"},
        "http_version": "1.1",
        "method": exchange.method,
        "scheme": exchange.scheme,
        "path": exchange.path.decode(errors="replace"),
        "raw_path": exchange.raw_path.encode(),
        "query_string": exchange.query.encode(),
        "root_path": "",
        "headers": [(name.encode(), value) for name, value in exchange.headers],
        "client": (exchange.client, 0),
        "server": exchange.server,
        "state": state,
    }
    await app(scope, receive, send)
    messages.put_nowait({"type": "lifespan.shutdown"})
    await life


def serve(app, exchange):
    Loop().run_until_complete(answer(app, exchange))
