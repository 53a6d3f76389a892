"""What Python lacks in WebAssembly, and packages count on: the ssl module, and a folder for temporary files."""

import builtins
import dis
import sys
import tempfile
import types

NO_SSL = (
    "Python has no ssl in WebAssembly. https works through urllib, http.client, requests and httpx, as the host does "
    "the TLS. Other protocols must do without TLS, or go through a proxy that adds it"
)


def refuse(*_values, **_options):
    raise NotImplementedError(NO_SSL)


class AbsentSsl(types.ModuleType):
    def __getattr__(self, name):
        if name.startswith("__"):
            raise AttributeError(name)
        made = type(name, (OSError,), {}) if name.endswith("Error") else type(name, (), {"__init__": refuse})
        setattr(self, name, made)
        return made


def is_in_try(frame):
    return any(entry.start <= frame.f_lasti < entry.end for entry in dis.Bytecode(frame.f_code).exception_entries)


def stand_in_for_ssl():
    """A module that can do without ssl learns that there is none. Any other gets names that fail when they are used."""
    original, absent = builtins.__import__, AbsentSsl("ssl")

    def importing(name, globals=None, locals=None, fromlist=(), level=0):
        if name != "ssl" or level:
            return original(name, globals, locals, fromlist, level)
        caller = sys._getframe(1)
        if caller.f_code.co_name != "<module>" or is_in_try(caller):
            raise ModuleNotFoundError(NO_SSL, name=name)
        return absent

    builtins.__import__ = importing


def keep_uploads_in_memory():
    tempfile.SpooledTemporaryFile.rollover = lambda self: None
