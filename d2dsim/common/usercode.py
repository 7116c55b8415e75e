"""Finding a user's code from "package.module:name" or "file.py:name". Loading runs it."""

import hashlib
import importlib
import inspect
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

from d2dsim.common.imports import Imports
from d2dsim.errors import InputError

__all__ = [
    "FILE_MODULE_PREFIX",
    "imports_of",
    "load_code",
    "load_function",
    "require_optimizer",
    "takes",
]

#: How the names of the modules that are made from users' files begin.
FILE_MODULE_PREFIX = "d2dsim_user_"


def load_function(spec: str) -> Callable[..., Any]:
    """The optimiser that `spec` names. Raises InputError if there is none."""
    return require_optimizer(load_code(spec, "optimizer"), spec)


def load_code(spec: Any, role: str) -> Any:
    """What `spec` names, or `spec` itself if it is not text.

    It is loaded anew if it, or a module of the user's that it imports, has been edited.
    Raises InputError, beginning with `role`, if the module fails or lacks the name.
    """
    if not isinstance(spec, str):
        return spec
    # The last colon, since a Windows path has one of its own.
    place, _, name = spec.rpartition(":")
    if not place or not all(part.isidentifier() for part in name.split(".")):
        raise InputError(
            f"{role} {spec!r} names no function; write 'file.py:function' or "
            "'package.module:function'"
        )
    module = _load(place, role)
    found: Any = module
    try:
        for part in name.split("."):
            found = getattr(found, part)
    except AttributeError:
        own = [
            key
            for key, value in vars(module).items()
            if callable(value) and getattr(value, "__module__", None) == module.__name__
        ]
        hint = f"; it defines {', '.join(own)}" if own else ""
        raise InputError(f"{role} {spec!r}: {place} has no function {name!r}{hint}") from None
    return found


def imports_of(place: str, role: str) -> dict[str, str]:
    """The digest or version of each module that the file or module `place` imports.

    It is loaded first, since it may add to the folders in which Python looks.
    """
    module = _load(place, role)
    found = _imports(module).identities()
    found.pop(module.__name__, None)
    return found


def require_optimizer(function: Any, label: str) -> Callable[..., Any]:
    """`function`, if it can be called with a problem and a random generator."""
    if not callable(function):
        raise InputError(
            f"optimizer {label!r} must be a name or a function, not {type(function).__name__}"
        )
    if not takes(function, 2):
        raise InputError(f"optimizer {label!r} must take two arguments: (problem, rng)")
    return function


def takes(function: Any, arguments: int) -> bool:
    """Whether `function` can be called with this many arguments."""
    try:
        inspect.signature(function).bind(*[None] * arguments)
    except TypeError:
        return False
    except ValueError:
        pass  # a compiled function may not tell its signature
    return True


def _load(place: str, role: str) -> ModuleType:
    def load() -> ModuleType:
        is_file = place.lower().endswith(".py")
        return _run_file(Path(place), role) if is_file else _import_module(place, role)

    module = load()
    if place.partition(".")[0] == "d2dsim" or place == "__main__":
        return module
    _imports(module).reload_edited()
    return load()


def _imports(module: ModuleType) -> Imports:
    imports = Imports()
    if module.__spec__ is not None:
        imports.add_module(module.__name__)
    if file := getattr(module, "__file__", None):
        imports.add_file(module.__name__, Path(file), module.__package__ or "")
    return imports


def _import_module(name: str, role: str) -> ModuleType:
    if not all(part.isidentifier() for part in name.split(".")):
        raise InputError(f"{role}: {name!r} is neither a module name nor a file ending in .py")
    try:
        if name not in sys.modules:
            imports = Imports()
            imports.add_module(name)
            imports.reload_edited()
        return importlib.import_module(name)
    except Exception as error:
        raise InputError(
            f"{role} module {name!r} cannot be imported ({type(error).__name__}: {error}); "
            "install it, or name its file as 'file.py:function'"
        ) from error


def _run_file(path: Path, role: str) -> ModuleType:
    import cloudpickle

    path = path.absolute()
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"{role} file {path} cannot be read: {error.strerror}") from None
    # Named after its content, and compiled from it: an edit is noticed whatever the clock says.
    digest = hashlib.sha256(bytes(path) + source).hexdigest()[:16]
    name = FILE_MODULE_PREFIX + digest
    if name in sys.modules:
        return sys.modules[name]
    # As when it is run as a script, the file may import its neighbours.
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    imports = Imports()
    imports.add_file(name, path)
    imports.refuse_namesakes(path.parent)
    imports.reload_edited()
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(path)
    try:
        exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    except BaseException as error:
        del sys.modules[name]
        if not isinstance(error, Exception):
            raise
        raise InputError(
            f"{role} file {path} failed to load{_line_of(error, path)}: "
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
