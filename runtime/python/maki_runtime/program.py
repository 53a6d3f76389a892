"""The user's modules. They are imported for the snapshot, and again in a call if they need its env values or its network."""

import importlib
import importlib.machinery
import importlib.util
import os
import socket
import sys

from . import imports

Environ = type(os.environ)
# Beside the names of env values, these stand for what the program has asked for.
EVERY_NAME, NETWORK = object(), object()


class Program:
    def __init__(self, name, own_files, adapters):
        """`own_files` are the project's, by their paths from its folder. Each of `adapters` changes a package."""
        self.adapters = adapters
        self.name = name
        self.root = os.path.dirname(importlib.util.find_spec(name).origin)
        self.own_files = set(own_files)
        # By module name: its code, its file, and whether it is a package.
        self.kept = {}
        self.asked = set()
        self.asked_by_packages = {}
        self.module = None
        imports.preload_standard_library()
        sys.meta_path.insert(0, self)
        self.import_for_snapshot()
        self.preload()
        self.watching(lambda: imports.preload_for_packages(self.is_own))

    def is_own(self, file):
        return bool(file) and os.path.relpath(file, self.root) in self.own_files

    def find_spec(self, name, path=None, target=None):
        if name not in self.kept:
            found = importlib.machinery.PathFinder.find_spec(name, path)
            if not found:
                return None
            if name in self.adapters and not self.is_own(found.origin):
                run = found.loader.exec_module
                found.loader.exec_module = lambda module: (run(module), self.adapters[name](module))
                return None if name in sys.modules else found
            if found.origin is None and all(os.path.commonpath([self.root, it]) == self.root for it in found.submodule_search_locations):
                self.kept[name] = (compile("", name, "exec"), None, list(found.submodule_search_locations))
            elif self.is_own(found.origin):
                with open(found.origin, "rb") as file:
                    code = compile(file.read(), os.path.relpath(found.origin, self.root), "exec", dont_inherit=True)
                self.kept[name] = (code, found.origin, found.submodule_search_locations)
            else:
                return None
        _, origin, folders = self.kept[name]
        spec = importlib.machinery.ModuleSpec(name, self, origin=origin)
        spec.submodule_search_locations, spec.has_location = folders, origin is not None
        return spec

    def create_module(self, spec):
        return None

    def exec_module(self, module):
        exec(self.kept[module.__name__][0], module.__dict__)

    def note(self, name):
        frame = sys._getframe()
        while frame.f_code.co_name != "<module>":
            frame = frame.f_back
        importer = frame.f_globals["__name__"]
        if importer in self.kept:
            self.asked.add(name)
        elif importer.split(".")[0] not in sys.stdlib_module_names:
            self.asked_by_packages[name] = importer

    def watching(self, work):
        note = self.note

        class Watched(Environ):
            def __getitem__(self, name):
                note(name)
                return super().__getitem__(name)

            def __iter__(self):
                note(EVERY_NAME)
                return super().__iter__()

        # The C library would keep a handle to the build's network, which means nothing in a call.
        def refuse(*_values, **_options):
            note(NETWORK)
            raise OSError("there is no network while the component is built")

        originals = socket.socket.__init__, socket.getaddrinfo
        os.environ.__class__, socket.socket.__init__, socket.getaddrinfo = Watched, refuse, refuse
        try:
            work()
        finally:
            os.environ.__class__ = Environ
            socket.socket.__init__, socket.getaddrinfo = originals

    def import_for_snapshot(self):
        try:
            self.watching(lambda: setattr(self, "module", importlib.import_module(self.name)))
        except (Exception, SystemExit):
            # It may have failed for want of an env value or a network, which a call will have.
            if not self.asked or isinstance(sys.exception(), (ImportError, SyntaxError)):
                raise

    def preload(self):
        """Keeps the code of each own module that an import statement names, and imports all others."""
        done = set()
        while left := self.kept.keys() - done:
            for name in left:
                done.add(name)
                code, _, folders = self.kept[name]
                for wanted in imports.imported_by(code, name if folders else name.rpartition(".")[0]):
                    self.preload_one(wanted)

    def preload_one(self, wanted):
        folders = None
        for depth in range(wanted.count(".") + 1):
            name = ".".join(wanted.split(".")[: depth + 1])
            spec = self.find_spec(name, folders)
            spec = spec if name in self.kept else None
            if not spec and depth == 0:
                self.watching(lambda: imports.try_import(wanted))
            if not spec or not (folders := spec.submodule_search_locations):
                return

    def for_call(self):
        names = set(os.environ)
        for name in self.asked_by_packages.keys() & names:
            print(f"{self.asked_by_packages[name]} read {name} when it was imported, at build time, and found it unset", file=sys.stderr)
        has_own_values = any(not name.startswith("MAKI_NODE_") for name in names)
        if self.module and not self.asked & {*names, NETWORK, EVERY_NAME if has_own_values else NETWORK}:
            return self.module
        for name in self.kept:
            sys.modules.pop(name, None)
        return importlib.import_module(self.name)
