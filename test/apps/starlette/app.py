import asyncio
import contextlib
import hashlib
import os

import httpx
from starlette.applications import Starlette
from starlette.responses import JSONResponse, PlainTextResponse, StreamingResponse
from starlette.routing import Route
from wit_world.imports import keyvalue

GREETING = os.environ.get("GREETING", "unset")


@contextlib.asynccontextmanager
async def lifespan(app):
    yield {"started": True}


def paths(request):
    return JSONResponse([request.path_params["name"], request.query_params["q"], request.method, request.headers["host"], request.client.host])


async def state(request):
    bucket = keyvalue.open("notes")
    bucket.set("key", b"kept")
    return JSONResponse([GREETING, request.state.started, bucket.get("key").decode(), *await asyncio.gather(asyncio.sleep(0.02, "a"), asyncio.sleep(0.01, "b"))])


async def digest(request):
    return PlainTextResponse(hashlib.sha256(await request.body()).hexdigest())


async def upload(request):
    async with request.form() as form:
        return PlainTextResponse(hashlib.sha256(await form["file"].read()).hexdigest())


async def stream(request):
    async def parts():
        for _ in range(10):
            yield "x" * 100_000
        if "fail" in request.query_params:
            raise ValueError("in the middle")

    return StreamingResponse(parts())


async def outbound(request):
    url = request.query_params["url"]
    try:
        followed = httpx.get(f"{url}/redirect/302", follow_redirects=True).text
    except httpx.ConnectError as error:
        return PlainTextResponse(str(error), 502)
    async with httpx.AsyncClient() as client:
        return JSONResponse([followed, (await client.post(f"{url}/echo", content="sent")).text, len((await client.get(f"{url}/coded/gzip")).text)])


async def fail(request):
    raise ValueError("on purpose")


routes = [Route(f"/{run.__name__}", run, methods=["GET", "POST"]) for run in (state, digest, upload, stream, outbound, fail)]
app = Starlette(routes=[Route("/paths/{name}", paths), *routes], lifespan=lifespan)
