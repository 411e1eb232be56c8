"""Whatever is listed in public_surface.txt is released, and must go on working.

To list a new name, argument or flag: python tests/backend/test_public_surface.py
"""

import importlib
import inspect
import re
from pathlib import Path

import click

import creditmig
from creditmig.cli import main

LIST = Path(__file__).with_name("public_surface.txt")
MODULES = "bayes datasets estimate hmm io linalg matrices numba_api portfolio ratings report stress"


def arguments(function):
    function = getattr(function, "py_func", function)
    given = inspect.signature(function).parameters.values()
    bare = [
        p.replace(annotation=p.empty)
        for p in given
        if p.name not in ("self", "cls") and p.name[0] != "_"
    ]
    return str(inspect.Signature(bare, __validate_parameters__=False))


def python_names():
    for module in (
        creditmig,
        *(importlib.import_module(f"creditmig.{m}") for m in MODULES.split()),
    ):
        for name in module.__all__:
            item, path = getattr(module, name), f"{module.__name__}.{name}"
            if (module is creditmig and name not in ("get_include", "warm_up")) or not callable(
                item
            ):
                yield path
            elif not inspect.isclass(item):
                yield path + arguments(item)
            else:
                ours = [base for base in item.__mro__ if base.__module__.startswith("creditmig")]
                has_constructor = any("__init__" in vars(base) for base in ours)
                yield path + (arguments(item) if has_constructor else "")
                members = {
                    key for base in ours for key in (*vars(base), *inspect.get_annotations(base))
                }
                for member in sorted(key for key in members if key[0] != "_"):
                    method = getattr(item, member, None)
                    yield f"{path}.{member}" + (
                        arguments(method)
                        if inspect.isfunction(method) or inspect.ismethod(method)
                        else ""
                    )


def flags():
    context = click.Context(main)
    for name in main.list_commands(context):
        options = (
            flag
            for each in main.get_command(context, name).params
            for flag in each.opts
            if flag[0] == "-"
        )
        yield " ".join(["creditmig", name, *sorted(options)])


def c_declarations():
    header = re.sub(
        r"/\*.*?\*/|#[^\n]*|extern \"C\" \{",
        "",
        Path(creditmig.get_include(), "creditmig/creditmig.h").read_text(),
        flags=re.S,
    )
    yield from re.findall(
        r"(?:enum|typedef)[^{]*\{[^}]*\}[^;]*;|(?:int|const char\*) creditmig_[^;]*;",
        " ".join(header.split()),
    )
    declared = Path(creditmig.__file__).with_name("cython_api.pxd").read_text()
    yield from re.findall(
        r"cdef (?:int|const char\*) .*? noexcept nogil", " ".join(declared.split())
    )


def surface():
    return [*python_names(), *flags(), *c_declarations()]


def test_the_public_surface_is_as_listed():
    listed, found = set(LIST.read_text().splitlines()), set(surface())
    assert (listed - found, found - listed) == (set(), set())


if __name__ == "__main__":
    LIST.write_text("\n".join(surface()) + "\n")
