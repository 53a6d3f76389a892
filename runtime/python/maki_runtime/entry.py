"""The module that componentize-py is given. It exports each world in terms of the user's module."""

import inspect

import maki_settings as settings

from . import absences, imports, outbound
from .program import Program

absences.stand_in_for_ssl()
absences.keep_uploads_in_memory()
outbound.route_standard_library()
program = Program(settings.MODULE, settings.OWN_FILES, outbound.ROUTERS)


class Handler:
    def handle_request(self, node, request):
        return program.for_call().Handler().handle_request(node, request)


class Transformer:
    def transform(self, node, file, content):
        return program.for_call().Transformer().transform(node, file, content)


def application_of(module):
    app = getattr(module, "app", None) or getattr(module, "application", None)
    if not callable(app):
        raise TypeError(f"{settings.MODULE}.py must have a WSGI or ASGI application named app")
    return app


def is_asgi(app):
    return inspect.iscoroutinefunction(app) or inspect.iscoroutinefunction(app.__call__)


def serve(exchange):
    app = application_of(program.for_call())
    (asgi if is_asgi(app) else wsgi).serve(app, exchange)


class IncomingHandler:
    def handle(self, request, outparam):
        Exchange(request, outparam).run(serve)


if settings.WORLD == "wasi-http":
    from . import wsgi
    from .exchange import Exchange

    # asyncio takes megabytes.
    if not program.module or is_asgi(application_of(program.module)):
        from . import asgi

        asgi.prepare()
imports.explain_missing()
