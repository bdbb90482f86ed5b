"""Running a workaround when its library is imported, so that those who never use it never load it."""

import sys
from collections.abc import Callable, Sequence
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

Mend = Callable[[Any], None]


def after_import(name: str, mend: Mend) -> None:
    """Call ``mend(module)`` now if the module is loaded, and otherwise as soon as it is."""
    if name in sys.modules:
        mend(sys.modules[name])
        return
    _watcher.mends.setdefault(name, []).append(mend)
    if _watcher not in sys.meta_path:
        sys.meta_path.insert(0, _watcher)


def for_each_signal_class(mend: Callable[[type], None]) -> None:
    """Call ``mend`` on every class of enterprise signal: those that exist, and each new one as it is made."""

    def watch(signal_base: ModuleType) -> None:
        root = signal_base.Signal
        earlier = vars(root).get("__init_subclass__")

        def on_subclass(child: type, /, **options: object) -> None:
            (earlier.__get__(None, child) if earlier else super(root, child).__init_subclass__)(**options)
            mend(child)

        root.__init_subclass__ = classmethod(on_subclass)
        family = root.__subclasses__()
        for child in family:
            mend(child)
            family += child.__subclasses__()

    after_import("enterprise.signals.signal_base", watch)


class Amended:
    """A module with some names replaced, for one library to see in its place."""

    def __init__(self, module: ModuleType, **replacements: Any) -> None:
        vars(self).update(replacements, _module=module)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._module, name)


class _Watcher(MetaPathFinder):
    def __init__(self) -> None:
        self.mends: dict[str, list[Mend]] = {}

    def find_spec(self, name: str, path: Sequence[str] | None, target: Any = None) -> ModuleSpec | None:
        if name not in self.mends:
            return None
        for finder in sys.meta_path:
            spec = None if finder is self else finder.find_spec(name, path, target)
            if spec is not None and spec.loader is not None:
                spec.loader = _MendingLoader(spec.loader, self.mends[name])
                return spec
        return None


class _MendingLoader(Loader):
    def __init__(self, loader: Loader, mends: list[Mend]) -> None:
        self._loader, self._mends = loader, mends

    def create_module(self, spec: ModuleSpec) -> ModuleType | None:
        return self._loader.create_module(spec)

    def exec_module(self, module: Any) -> None:
        module.__loader__ = module.__spec__.loader = self._loader
        self._loader.exec_module(module)
        for mend in self._mends:
            mend(module)


_watcher = _Watcher()
