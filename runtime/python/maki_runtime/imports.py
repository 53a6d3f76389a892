"""A call has no standard library on disk, so whatever it may import must be imported while the component is built."""

import dis
import importlib
import importlib.util
import sys
import types
import warnings

# The standard library imports these only at their first use, some of them from C.
LAZY = "_strptime calendar copyreg decimal email.generator email.parser email.policy linecache locale mimetypes stringprep traceback unicodedata _colorize".split()
ENCODINGS = "ascii cp1252 cp437 idna latin_1 punycode raw_unicode_escape unicode_escape utf_16 utf_16_be utf_16_le utf_32 utf_8_sig".split()


def try_import(name):
    try:
        with warnings.catch_warnings(action="ignore"):
            importlib.import_module(name)
    except (Exception, SystemExit):
        # The code that wants it gets the error, if it ever runs.
        pass


def imported_by(code, package):
    """The names in each import statement of the code, also inside its functions."""
    constants = [0, None]
    for step in dis.get_instructions(code):
        if step.opname in ("LOAD_CONST", "LOAD_SMALL_INT"):
            constants = [constants[1], step.argval]
        elif step.opname == "IMPORT_NAME" and (package or not constants[0]):
            level, members = constants
            try:
                name = importlib.util.resolve_name("." * level + step.argval, package)
            except ImportError:
                continue
            yield name
            yield from (f"{name}.{member}" for member in members or ())
    for inner in code.co_consts:
        if isinstance(inner, types.CodeType):
            yield from imported_by(inner, package)


def preload_standard_library():
    for name in LAZY + [f"encodings.{name}" for name in ENCODINGS]:
        try_import(name)


def preload_for_packages(is_own):
    """Imports what the functions of the loaded packages import, but not what those modules' functions do in turn."""
    for module in list(sys.modules.values()):
        spec = getattr(module, "__spec__", None)
        top = spec.name.split(".")[0] if spec else ""
        if not spec or top in sys.stdlib_module_names or top in ("wit_world", "maki_runtime") or is_own(spec.origin):
            continue
        code = spec.loader.get_code(spec.name) if hasattr(spec.loader, "get_code") else None
        for name in imported_by(code, spec.parent) if code else ():
            if name.split(".")[0] in sys.stdlib_module_names or name.split(".")[0] == top:
                try_import(name)
    # It finds its event loop's module by a name that it puts together.
    if "anyio" in sys.modules:
        try_import("anyio._backends._asyncio")


class Explainer:
    """The last finder, which says why a module is missing."""

    @staticmethod
    def find_spec(name, path=None, target=None):
        raise ModuleNotFoundError(
            f"No module named {name!r} was imported while the component was built. Import it at the top of a file",
            name=name,
        )


def explain_missing():
    sys.meta_path.append(Explainer)
