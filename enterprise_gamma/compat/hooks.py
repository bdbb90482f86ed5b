"""Running a workaround when its library is imported, so that those who never use it never load it."""

import sys
import warnings
from collections.abc import Callable, Sequence
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from enterprise_gamma import notices

Mend = Callable[[ModuleType], None]
_SIGNAL_BASE = "enterprise.signals.signal_base"


def after_import(name: str, mend: Mend) -> None:
    """Call ``mend(module)`` now if the module is loaded, and whenever it is loaded later."""
    _watcher.mends.setdefault(name, []).append(mend)
    if _watcher not in sys.meta_path:
        sys.meta_path.insert(0, _watcher)
    if sys.modules.get(name) is not None:
        _apply_mend(mend, sys.modules[name])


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

    after_import(_SIGNAL_BASE, watch)


def for_each_collection_class(mend: Callable[[type], None]) -> None:
    """The same for the classes that enterprise makes for a sum of signals. A user's subclass inherits the mend."""

    def mend_stock(made: type) -> None:
        if made.__module__ == _SIGNAL_BASE and "_metasignals" in vars(made):
            mend(made)

    def watch(signal_base: ModuleType) -> None:
        earlier = signal_base.MetaCollection.__init__

        def on_class(made: type, /, *args: object, **options: object) -> None:
            earlier(made, *args, **options)
            mend_stock(made)

        signal_base.MetaCollection.__init__ = on_class
        for existing in object.__subclasses__():
            if isinstance(existing, signal_base.MetaCollection):
                mend_stock(existing)

    after_import(_SIGNAL_BASE, watch)


def redirect(function: FunctionType, name: str, replacement: object) -> None:
    """Make one function see ``replacement`` for a global or built-in name.

    Its code is given a private name in that one's place. The rest of its module, and a star import from it, keep
    the original.
    """
    private = f"_mended_{name}"

    def renamed(code: CodeType) -> CodeType:
        return code.replace(
            co_names=tuple(private if used == name else used for used in code.co_names),
            co_consts=tuple(renamed(item) if isinstance(item, CodeType) else item for item in code.co_consts),
        )

    function.__globals__[private] = replacement
    function.__code__ = renamed(function.__code__)


class Amended:
    """An object with some attributes replaced, for one library to see in its place."""

    def __init__(self, original: object, /, **replacements: object) -> None:
        vars(self).update(replacements, _original=original)

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "_original"), name)


def _apply_mend(mend: Mend, module: ModuleType) -> None:
    """A mend's probe leaves no trace, and one that does not fit this version does not stop the import."""
    state = np.random.get_state()
    try:
        with warnings.catch_warnings(action="ignore"):
            mend(module)
    except Exception as error:
        notices.warn(
            f"{mend.__module__} could not check or mend {module.__name__} ({type(error).__name__}: {error}), so "
            "the faults that it describes may remain: upgrade enterprise_gamma, or report this."
        )
    finally:
        np.random.set_state(state)


class _Watcher(MetaPathFinder):
    def __init__(self) -> None:
        self.mends: dict[str, list[Mend]] = {}

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name not in self.mends:
            return None
        for finder in sys.meta_path[sys.meta_path.index(self) + 1 :]:
            spec = finder.find_spec(name, path, target) if hasattr(finder, "find_spec") else None
            if spec is not None and spec.loader is not None:
                spec.loader = _MendingLoader(spec, spec.loader, self.mends[name])
                return spec
        return None


class _MendingLoader(Amended, Loader):
    def __init__(self, spec: ModuleSpec, loader: Loader, mends: list[Mend]) -> None:
        super().__init__(loader, _spec=spec, _mends=mends)

    def create_module(self, spec: ModuleSpec) -> ModuleType | None:
        return self._original.create_module(spec)

    def exec_module(self, module: ModuleType) -> None:
        module.__loader__ = self._spec.loader = self._original
        self._original.exec_module(module)
        for mend in list(self._mends):
            _apply_mend(mend, module)


_watcher = _Watcher()
