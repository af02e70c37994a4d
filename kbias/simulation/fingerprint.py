"""A digest of components that changes with their code, wherever that code was written.

A class from a notebook has no file, and a file may have been edited since it was imported. So the
user's functions are read as they are in memory, with all that they refer to, and packages from
their files. The digest may change without need, which only costs the runs that were kept.
"""

import dis
import hashlib
import importlib.util
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

_KEPT_SPECIALS = ("__call__", "__init__", "__post_init__")
_HOLDERS = ("__func__", "__wrapped__", "fget", "func")


def fingerprint(value: Any) -> str:
    """The SHA-256 of an object's state and code, the same in every process."""
    digest, packages = hashlib.sha256(), set[str]()
    seen: dict[int, Any] = {}  # Holding each object keeps its id from passing to another.
    waiting = [value]
    while waiting:
        item = waiting.pop()
        if isinstance(item, bytes):
            digest.update(item)
        elif item is None or isinstance(item, str | int | float):
            digest.update(f"{item!r},".encode())
        elif isinstance(item, tuple):
            waiting += [*item, len(item)]
        elif id(item) not in seen:
            seen[id(item)] = item
            waiting += _parts(item, packages)
    for package in sorted(packages - {"__main__", "kbias", *sys.stdlib_module_names}):
        for path in _sources(package):
            digest.update(path.read_bytes())
    return digest.hexdigest()


def _parts(item: Any, packages: set[str]) -> list[Any]:
    """What an object is made of. The packages that it draws on are added to `packages`."""
    if isinstance(item, list):
        return [tuple(item)]
    if isinstance(item, dict):
        return list(item.items())
    if isinstance(item, set | frozenset):
        return sorted(item, key=repr)
    if isinstance(item, ModuleType):
        packages.add(item.__name__.partition(".")[0])
        return [item.__name__]
    if isinstance(item, CodeType):
        steps = dis.get_instructions(item)
        packages.update(s.argval.partition(".")[0] for s in steps if s.opname == "IMPORT_NAME")
        return [item.co_code, item.co_names, item.co_consts]
    if isinstance(item, type | FunctionType):
        home = str(item.__module__)
        packages.add(home.partition(".")[0])
        return [home, item.__qualname__, *(() if _installed(home) else _definition(item))]
    try:
        made = item.__reduce_ex__(4)
    except Exception:  # A descriptor, or something that cannot be copied, such as a lock.
        made = tuple(getattr(item, name, None) for name in _HOLDERS)
    if isinstance(made, str):
        return [made, getattr(item, "__wrapped__", None)]
    return [type(item), *(list(part) if isinstance(part, Iterator) else part for part in made)]


def _definition(item: type | FunctionType) -> Iterator[Any]:
    if isinstance(item, type):
        yield item.__bases__
        for name, member in sorted(vars(item).items()):
            if name in _KEPT_SPECIALS or not name.startswith(("__", "_abc_")):
                yield name, member
        return
    yield item.__code__, item.__defaults__, item.__kwdefaults__
    for cell in item.__closure__ or ():
        with suppress(ValueError):  # The cell is still empty.
            yield cell.cell_contents
    for name in sorted(set(_names(item.__code__)) & item.__globals__.keys()):
        yield name, item.__globals__[name]


def _names(code: CodeType) -> Iterator[str]:
    steps = dis.get_instructions(code)
    yield from (step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"))
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _installed(module: str) -> bool:
    """Whether a module is Python's, kbias's or a library's, and so is known by its files."""
    if module == "__main__":  # Its file may be that of a tool which runs the user's code.
        return False
    file = getattr(sys.modules.get(module), "__file__", None) or ""
    own = module.partition(".")[0] in ("kbias", *sys.stdlib_module_names)
    return own or not {"site-packages", "dist-packages"}.isdisjoint(Path(file).parts)


def _sources(package: str) -> list[Path]:
    try:
        spec = importlib.util.find_spec(package)
    except (ImportError, ValueError):
        return []
    if spec is None:
        return []
    paths = [
        p for folder in spec.submodule_search_locations or () for p in Path(folder).rglob("*.py")
    ]
    return [path for path in sorted(paths) or [Path(spec.origin or "")] if path.is_file()]
