"""Find the installed components. A faulty plugin is set aside, with a notice, and stops nothing."""

import dataclasses
import importlib
import inspect
import re
from dataclasses import dataclass
from functools import cached_property
from importlib.metadata import entry_points
from typing import Any

import pluggy

import kbias
from kbias.components.hooks import Hooks
from kbias.errors import Notice, PluginError, UsageError, did_you_mean
from kbias.settings.commands import RESERVED_NAMES
from kbias.settings.specs import options_of

KINDS = {
    "tolerance": ("kbias_tolerances", "AbstractTolerance"),
    "kernel": ("kbias_kernels", "AbstractKernel"),
    "g-class": ("kbias_g_classes", "AbstractGClass"),
    "learner": ("kbias_learners", "AbstractLearner"),
    "test": ("kbias_tests", "AbstractTest"),
}
"""Each kind of component, by the name of its flag: its hook and its abstract class."""


@dataclass(frozen=True)
class Entry:
    """A component class and the package that provides it."""

    cls: Any
    package: str
    version: str | None


def base_of(kind: str) -> Any:
    """The abstract class of a kind, imported only when it is asked for."""
    return getattr(kbias, KINDS[kind][1])


def fault_of(cls: Any, kind: str) -> str | None:
    """Why a class cannot serve as a component of this kind, if it cannot."""
    if not inspect.isclass(cls):
        return f"is an object, not a class derived from kbias.{KINDS[kind][1]}"
    if not issubclass(cls, base_of(kind)):
        return f"does not derive from kbias.{KINDS[kind][1]}"
    if inspect.isabstract(cls):
        return f"does not define {', '.join(sorted(vars(cls)['__abstractmethods__']))}"
    if not re.fullmatch(r"[A-Za-z][\w-]*", str(getattr(cls, "name", ""))):
        return "needs a `name` of letters, digits, dashes and underscores"
    if any(isinstance(value, dataclasses.Field) for value in vars(cls).values()):
        return "has options but is not decorated with @dataclass(frozen=True)"
    if kind == "tolerance":
        strength = getattr(cls, "strength_name", None)
        if strength not in options_of(cls):
            return "needs a `strength_name` that is the name of one of its options"
        if strength in RESERVED_NAMES:
            return f"calls its strength '{strength}', which is already a flag of kbias"
    return None


class Catalogue:
    """The components of kbias and of its plugins. Each hook is called when first needed."""

    def __init__(self, *, plugins: bool = True) -> None:
        self.notices: list[Notice] = []
        self._with_plugins = plugins
        self._origins: dict[str, tuple[str, str | None]] = {}
        self._entries: dict[str, list[Entry]] = {}

    def entries(self, kind: str) -> list[Entry]:
        """Every usable component of a kind, the built-in ones first."""
        if kind not in self._entries:
            self._entries[kind] = []
            for entry in self._offered(KINDS[kind][0]):
                self._add(entry, kind)
        return self._entries[kind]

    def find(self, kind: str, name: str) -> Entry:
        """The component that a name selects."""
        found = self._named(kind, name)
        if len(found) > 1:
            raise PluginError(_clash(kind, name, found))
        if not found:
            names = dict.fromkeys(entry.cls.name for entry in self.entries(kind))
            raise UsageError(
                f"There is no {kind} called '{name}'.{did_you_mean(name, names)} "
                f"The known ones are: {', '.join(names)}."
            )
        return found[0]

    def strengths(self) -> dict[str, list[Any]]:
        """The tolerance classes, by the name of their strength."""
        owners: dict[str, list[Any]] = {}
        for entry in self.entries("tolerance"):
            owners.setdefault(entry.cls.strength_name, []).append(entry.cls)
        return owners

    @cached_property
    def _manager(self) -> pluggy.PluginManager:
        manager = pluggy.PluginManager("kbias")
        manager.add_hookspecs(Hooks)
        manager.register(importlib.import_module("kbias.inference.builtin"), "kbias")
        self._origins["kbias"] = ("kbias", kbias.__version__)
        points = entry_points(group="kbias") if self._with_plugins else []
        for point in sorted(points, key=lambda point: (point.name, point.value)):
            package = point.dist.name if point.dist else point.name
            key = f"{package}:{point.name}"
            self._origins[key] = (package, point.dist.version if point.dist else None)
            try:
                plugin = point.load()
                if not manager.is_registered(plugin):
                    manager.register(plugin, key)
                    manager.check_pending()
            except (Exception, SystemExit) as problem:
                if manager.has_plugin(key):
                    manager.unregister(name=key)
                self._failed(package, "could not be loaded", problem)
        return manager

    def _offered(self, hook: str) -> list[Entry]:
        """What the plugins return. They are called in turn, so that each fault has one owner."""
        hooks = getattr(self._manager.hook, hook).get_hookimpls()
        wrappers = [each for each in hooks if each.wrapper or each.hookwrapper]
        plain = [each for each in hooks if each not in wrappers]
        sound: list[pluggy.HookImpl] = []
        entries: list[Entry] = []
        for each in (*plain, *wrappers):
            package, version = self._origins[each.plugin_name]
            # A wrapper is called around all that came before it, and may add to it or drop from it.
            called = [*sound, each] if each in wrappers else [each]
            others = {other.plugin for other in hooks} - {other.plugin for other in called}
            try:
                lists = self._manager.subset_hook_caller(hook, others)()
                classes = [cls for returned in lists for cls in returned]
            except (Exception, SystemExit) as problem:
                self._failed(package, f"gave no list from {hook}", problem)
                continue
            sound.append(each)
            # By name, since a hook that defines its classes makes new ones at each call.
            known = {repr(entry.cls) for entry in entries} if each in wrappers else set()
            if each in wrappers:
                entries = [entry for entry in entries if repr(entry.cls) in map(repr, classes)]
            entries += [Entry(cls, package, version) for cls in classes if repr(cls) not in known]
        return entries

    def _add(self, entry: Entry, kind: str) -> None:
        if fault := fault_of(entry.cls, kind):
            title = getattr(entry.cls, "__name__", type(entry.cls).__name__)
            self._warn(f"The {kind} {title} of the plugin {entry.package} is ignored: it {fault}.")
            return
        name = entry.cls.name
        rivals = self._named(kind, name)
        if any(other.cls is entry.cls for other in rivals):
            return
        if rivals and rivals[0].package == "kbias":
            self._warn(
                f"Name clash: the {kind} '{name}' of the plugin {entry.package} is ignored, "
                "because kbias has one of that name."
            )
            return
        if rivals:
            self._warn(_clash(kind, name, [*rivals, entry]))
        self._entries[kind].append(entry)

    def _named(self, kind: str, name: str) -> list[Entry]:
        return [each for each in self.entries(kind) if each.cls.name.casefold() == name.casefold()]

    def _failed(self, package: str, what: str, problem: BaseException) -> None:
        cause = f"{type(problem).__name__}: {problem}".splitlines()[0]
        self._warn(f"The plugin {package} {what} ({cause}). Mend or uninstall it.")

    def _warn(self, message: str) -> None:
        self.notices.append(Notice("plugin-failed", message))


def _clash(kind: str, name: str, entries: list[Entry]) -> str:
    packages = " and ".join(entry.package for entry in entries)
    return f"Name clash: {packages} each provide a {kind} '{name}'. To use it, uninstall one."
