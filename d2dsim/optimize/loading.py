"""Finding a user's optimiser from "package.module:function" or "file.py:function"."""

import hashlib
import importlib
import inspect
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

from d2dsim.errors import InputError


def load_function(spec: str) -> Callable[..., Any]:
    """Import, and so run, the module or file that `spec` names, and return its function."""
    # The last colon, since a Windows path has one of its own.
    place, _, name = spec.rpartition(":")
    if not place or not all(part.isidentifier() for part in name.split(".")):
        raise InputError(
            f"optimizer {spec!r} names no function; write 'file.py:function' or "
            "'package.module:function'"
        )
    module = _run_file(Path(place)) if place.lower().endswith(".py") else _import_module(place)
    found: Any = module
    try:
        for part in name.split("."):
            found = getattr(found, part)
    except AttributeError:
        own = [
            key
            for key, value in vars(module).items()
            if inspect.isfunction(value) and value.__module__ == module.__name__
        ]
        hint = f"; it defines {', '.join(own)}" if own else ""
        raise InputError(f"optimizer {spec!r}: {place} has no function {name!r}{hint}") from None
    return require_optimizer(found, spec)


def require_optimizer(function: Any, label: str) -> Callable[..., Any]:
    """`function`, if it can be called with a problem and a random generator."""
    if not callable(function):
        raise InputError(
            f"optimizer {label!r} must be a name or a function, not {type(function).__name__}"
        )
    try:
        inspect.signature(function).bind(None, None)
    except TypeError:
        raise InputError(f"optimizer {label!r} must take two arguments: (problem, rng)") from None
    except ValueError:
        pass  # a compiled function may not tell its signature
    return function


def _import_module(name: str) -> ModuleType:
    if not all(part.isidentifier() for part in name.split(".")):
        raise InputError(f"optimizer: {name!r} is neither a module name nor a file ending in .py")
    try:
        return importlib.import_module(name)
    except Exception as error:
        raise InputError(
            f"optimizer module {name!r} cannot be imported ({type(error).__name__}: {error}); "
            "install it, or name its file as 'file.py:function'"
        ) from error


def _run_file(path: Path) -> ModuleType:
    import cloudpickle

    path = path.absolute()
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"optimizer file {path} cannot be read: {error.strerror}") from None
    # Named after its content, and compiled from it: an edit is noticed whatever the clock says.
    digest = hashlib.sha256(bytes(path) + source).hexdigest()[:16]
    name = f"d2dsim_optimizer_{digest}"
    if name in sys.modules:
        return sys.modules[name]
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(path)
    # As when it is run as a script, the file may import its neighbours.
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    try:
        exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    except BaseException as error:
        del sys.modules[name]
        if not isinstance(error, Exception):
            raise
        raise InputError(
            f"optimizer file {path} failed to load{_line_of(error, path)}: "
            f"{type(error).__name__}: {error}"
        ) from error
    # Another process cannot import it by this name, so its functions travel as code.
    cloudpickle.register_pickle_by_value(module)
    return module


def _line_of(error: Exception, path: Path) -> str:
    line, trace = "", error.__traceback__
    while trace is not None:
        if trace.tb_frame.f_code.co_filename == str(path):
            line = f" at line {trace.tb_lineno}"
        trace = trace.tb_next
    return line
