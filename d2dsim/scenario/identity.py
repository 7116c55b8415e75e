"""Digests of a scenario's inputs, so that a changed file or function is noticed."""

import functools
import hashlib
import importlib.util
import itertools
import sys
import types
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from d2dsim.common.checks import file_digest, is_frame
from d2dsim.common.imports import Imports, is_own
from d2dsim.common.usercode import imports_of
from d2dsim.errors import InputError

__all__ = ["changes_in", "content_digest", "digest_of", "digests_of", "function_name"]

# Levels of references that are followed from a function, well within Python's recursion limit.
_DEEPEST = 100
_PLAIN = (str, bytes, int, float, complex, np.generic, Path)
# SciPy's distributions hold this, and each process seeds it differently.
_SHARED_GENERATOR = np.random.random.__self__  # type: ignore[attr-defined]
_MOST_CHANGES = 4
_IMPORTS = " imports "


def digests_of(key: str, source: Any) -> dict[str, str]:
    """The digest of an input under `key`, and of what its code imports under "KEY imports NAME".

    The user's own modules count by their content, and installed libraries by their versions.
    """
    if callable(source):
        description = _Description(source)
        digest, imported = description.digest, description.imports.identities()
    else:
        digest, imported = digest_of(key, source), {}
        if isinstance(source, str):
            imported = imports_of(source.rpartition(":")[0], key)
        elif isinstance(source, Path) and source.suffix == ".py":
            imported = imports_of(str(source), key)
    return {key: digest} | {key + _IMPORTS + name: each for name, each in imported.items()}


def changes_in(key: str, before: Mapping[str, str], now: Mapping[str, str]) -> list[str]:
    """Say how the input `key` differs between two results of `Scenario.input_hashes`."""
    listed = [entry for entry in now if entry.startswith(f"{key}[")]
    if key not in before or key not in now:
        return [change for entry in listed for change in changes_in(entry, before, now)]
    changes = []
    for entry in sorted({*before, *now}):
        old, new = before.get(entry, "none"), now.get(entry, "none")
        if entry.startswith(key + _IMPORTS) and old != new:
            how = f" from {old} to {new}" if new.startswith("version") else ""
            changes.append(f"{entry.rpartition(_IMPORTS)[2]}, which {key} uses, has changed{how}")
    if before[key] != now[key]:
        changes.insert(0, f"the content of {key} has changed")
    return changes[:_MOST_CHANGES]


def digest_of(key: str, source: Any) -> str:
    """The SHA-256 of a file, a DataFrame, a function, or the module in "package.module:name"."""
    if is_frame(source):
        from pandas.util import hash_pandas_object

        try:
            rows = hash_pandas_object(source).to_numpy().tobytes()
        except TypeError:  # cells such as lists
            rows = hash_pandas_object(source.astype(str)).to_numpy().tobytes()
        return hashlib.sha256(repr(list(source.columns)).encode() + rows).hexdigest()
    if callable(source):
        return content_digest(source)
    if isinstance(source, str):
        source = _module_file(key, source.rpartition(":")[0])
    return file_digest(key, source)


def content_digest(value: Any) -> str:
    """The SHA-256 of any object, from its state, its code and what that imports."""
    description = _Description(value)
    text = description.digest + repr(description.imports.identities())
    return hashlib.sha256(text.encode()).hexdigest()


def function_name(function: Any) -> str:
    """The "module:name" of a function or class, or of the class of a callable object."""
    if isinstance(function, functools.partial):
        return function_name(function.func)
    has_name = hasattr(function, "__qualname__") and hasattr(function, "__module__")
    named = function if has_name else type(function)
    return f"{named.__module__}:{named.__qualname__}"


def _module_file(key: str, module: str) -> Path:
    try:
        spec = importlib.util.find_spec(module)
    except (ImportError, ValueError):
        spec = None
    if spec is None or spec.origin is None:
        raise InputError(
            f'{key}: cannot find the module "{module}"; install it, or name a .py file'
        )
    return Path(spec.origin)


class _Description:
    """Follows an object's state, the user's own code in it, and whatever that code refers to.

    The functions and classes of Python, d2dsim and libraries count by name. `imports` gets the
    modules that were met.
    """

    def __init__(self, value: Any) -> None:
        self.imports = Imports()
        # Each is kept alive, so that no other object takes its id.
        self._seen: dict[int, Any] = {}
        self.digest = hashlib.sha256(self._text(value, 0).encode()).hexdigest()

    def _text(self, value: Any, depth: int) -> str:
        if value is None or isinstance(value, _PLAIN):
            return repr(value)
        if isinstance(value, np.ndarray) and value.dtype != object:
            return hashlib.sha256(value.tobytes()).hexdigest()
        is_tensor = hasattr(type(value), "__dlpack__") and hasattr(value, "tolist")
        if is_tensor and not isinstance(value, np.ndarray):
            return hashlib.sha256(repr(value.tolist()).encode()).hexdigest()
        if is_frame(value):
            return digest_of("", value)
        met = id(value) in self._seen and not isinstance(value, tuple | frozenset)
        if met or depth > _DEEPEST:
            return "again"
        self._seen[id(value)] = value
        if isinstance(value, set | frozenset):
            return repr(sorted(self._text(item, depth + 1) for item in value))
        if isinstance(value, list | tuple | dict):
            items = value.items() if isinstance(value, dict) else value
            # A named tuple, or another subclass, may have methods of the user's.
            kind = [] if type(value) in (list, tuple, dict) else [type(value)]
            return f"[{','.join(self._text(item, depth + 1) for item in [*kind, *items])}]"
        return self._text(self._parts(value), depth + 1)

    def _parts(self, value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return value.tolist()
        if value is _SHARED_GENERATOR:
            return "numpy.random"
        if isinstance(value, types.ModuleType):
            self.imports.add_module(value.__name__)
            return value.__name__
        if isinstance(value, types.CodeType):
            return [value.co_code, value.co_consts, value.co_names]
        if isinstance(value, type):
            return [self._class_body(kind) for kind in value.__mro__]
        if name := self._name_in_library(value):
            return name
        if isinstance(value, types.FunctionType):
            closure = [_contents(cell) for cell in value.__closure__ or ()]
            defaults = [value.__defaults__, value.__kwdefaults__]
            return [value.__code__, defaults, closure, self._referred_to(value, closure)]
        if isinstance(value, functools.partial | functools.partialmethod):
            return [value.func, value.args, value.keywords]
        if isinstance(value, types.MethodType):
            return [value.__func__, value.__self__]
        if isinstance(value, property):
            return [value.fget, value.fset]
        if isinstance(value, functools.cached_property):
            return value.func
        if isinstance(value, classmethod | staticmethod):
            return value.__func__
        if callable(value) and hasattr(type(value), "state_dict"):
            # A PyTorch network's layers and weights. Its other attributes change when it is used.
            layers = value.modules() if hasattr(type(value), "modules") else [value]
            return [repr(value), list(map(type, layers)), value.state_dict()]
        if callable(value) and hasattr(value, "__wrapped__"):
            return [type(value), value.__wrapped__]
        return [type(value), _state(value)]

    def _name_in_library(self, value: Any) -> str:
        """The name by which a library offers this function, as it does `random.choice`."""
        if not callable(value) or not isinstance(name := getattr(value, "__name__", None), str):
            return ""
        owner = type(getattr(value, "__self__", value))
        for home in (getattr(value, "__module__", None), owner.__module__):
            if home and getattr(sys.modules.get(home), name, None) is value and not is_own(home):
                self.imports.add_module(home)
                return f"{home}:{name}"
        return ""

    def _referred_to(self, function: types.FunctionType, closure: list[Any]) -> list[Any]:
        """The variables of its module that a user's function names, and those of their modules."""
        space = function.__globals__
        home = str(space.get("__name__", "__main__"))
        self.imports.add_module(home)
        if not is_own(home):
            return []
        self.imports.add_code(function.__code__, space.get("__package__") or "")
        names = sorted(name for name in _names_in(function.__code__) if not name.startswith("__"))
        referred = [space[name] for name in names if name in space]
        modules: list[types.ModuleType] = []
        for item in itertools.chain(closure, referred):  # which grows, for "a.b.c"
            if isinstance(item, types.ModuleType) and item not in modules:
                modules.append(item)
                members = vars(item) if is_own(item.__name__) else {}
                referred += [members[name] for name in names if name in members]
        return referred

    def _class_body(self, kind: type) -> list[Any]:
        """What a user wrote in a class statement, or else the name of the class."""
        self.imports.add_module(str(kind.__module__))
        if not is_own(str(kind.__module__)):
            return [function_name(kind)]
        return [kind.__name__] + [
            [name, item]
            for name, item in sorted(vars(kind).items())
            if isinstance(item, types.FunctionType) or not name.startswith(("__", "_abc_"))
        ]


def _contents(cell: types.CellType) -> Any:
    try:
        return cell.cell_contents
    except ValueError:  # not assigned yet
        return None


def _state(value: Any) -> Any:
    """What pickling would keep of an object; nothing for a file or a lock."""
    try:
        recipe = value.__reduce_ex__(4)
    except Exception:
        return None
    if isinstance(recipe, str):
        return recipe
    return [recipe[1], recipe[2:3], [list(items) for items in recipe[3:5] if items is not None]]


def _names_in(code: types.CodeType) -> set[str]:
    inner = (_names_in(item) for item in code.co_consts if isinstance(item, types.CodeType))
    return set(code.co_names).union(*inner)
