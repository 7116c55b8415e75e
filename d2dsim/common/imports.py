"""What a user's code imports: their own modules, and installed libraries.

Imports are read from the code, so one inside a function counts before that function has run.
"""

import dis
import functools
import hashlib
import importlib
import importlib.util
import itertools
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from importlib import metadata
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import CodeType
from typing import NamedTuple

from d2dsim.errors import InputError

__all__ = ["Imports", "is_own", "library_version"]

# Code that uses one of these may load any file, so all the Python files near it count.
_LOADERS = {
    *("import_module", "__import__", "spec_from_file_location", "SourceFileLoader"),
    *("run_path", "run_module", "exec"),
}


class _Loaded(NamedTuple):
    """The source from which a module was loaded, and how many reloads came before it.

    A reload gives the module a new `spec`.
    """

    spec: ModuleSpec | None
    digest: str
    turn: int


_loaded: dict[str, _Loaded] = {}


@dataclass
class _Module:
    path: Path
    digest: str
    imports: set[str] = field(default_factory=set)


class Imports:
    """Collects all that some code imports, directly or through the user's own modules."""

    def __init__(self) -> None:
        #: Each of the user's modules comes after those that it imports.
        self._own: dict[str, _Module] = {}
        self._libraries: set[str] = set()

    def add_file(self, name: str, path: Path, package: str = "") -> None:
        """Add the file of the module `name`, whatever its place, and all that it imports."""
        if name in self._own:
            return
        try:
            source = path.read_bytes()
        except OSError:  # importing it will say what is wrong
            return
        module = self._own[name] = _Module(path, hashlib.sha256(source).hexdigest())
        if path.suffix == ".py":
            module.imports = self._follow(*_imports_of_source(source), path.parent, package)
        self._own[name] = self._own.pop(name)

    def add_code(self, code: CodeType, package: str) -> None:
        """Add what the import statements within a function import."""
        self._follow(*_imports_of(code), Path(code.co_filename).parent, package)

    def add_module(self, name: str) -> list[str]:
        """Add a module and its packages, and return the names of those that are the user's."""
        own = []
        for spec in _specs(name):
            if not _is_own(spec):
                self._libraries.add(spec.name.partition(".")[0])
                break
            if spec.origin and spec.has_location:
                self.add_file(spec.name, Path(spec.origin), spec.parent or "")
                own.append(spec.name)
        return own

    def identities(self) -> dict[str, str]:
        """The SHA-256 of each of the user's modules, and the version of each library.

        A module that has been edited since it was loaded counts with both of its sources.
        """
        found = {name: version for name in self._libraries if (version := library_version(name))}
        for name, module in self._own.items():
            loaded = self._as_loaded(name).digest
            is_stale = name in sys.modules and loaded != module.digest
            found[name] = f"{module.digest}+{loaded}" if is_stale else module.digest
        return dict(sorted(found.items()))

    def reload_edited(self) -> None:
        """Load anew each module that was edited since it was loaded, and those that import one."""
        loaded = {name: self._as_loaded(name) for name in self._own}
        stale = {
            name
            for name, module in self._own.items()
            if loaded[name].digest != module.digest
            or any(loaded[used].turn > loaded[name].turn for used in module.imports & loaded.keys())
        }
        while more := {name for name, each in self._own.items() if each.imports & stale} - stale:
            stale |= more
        turn = _turn_now() + 1
        for name in filter(stale.__contains__, self._own):
            _reload(name, self._own[name].path)
            _loaded[name] = _Loaded(_spec_in_use(name), self._own[name].digest, turn)

    def refuse_namesakes(self, folder: Path) -> None:
        """Raise InputError if a module in `folder` is hidden by a different one of the user's."""
        for name, module in self._own.items():
            meant = folder / f"{name}.py"
            if meant.is_file() and meant.read_bytes() != module.path.read_bytes():
                raise InputError(
                    f"{meant} cannot be imported, since {module.path} already has the name "
                    f"{name}; rename one of them"
                )

    def _follow(self, names: Iterable[str], loads: bool, folder: Path, package: str) -> set[str]:
        own = set()
        for name in names:
            with suppress(ImportError):  # a relative import outside any package
                own.update(self.add_module(importlib.util.resolve_name(name, package)))
        for path in [*folder.glob("*.py"), *folder.glob("[!.]*/*.py")] if loads else ():
            name = ".".join([*filter(None, [package]), *path.relative_to(folder).parts])
            name = name.removesuffix(".py").removesuffix(".__init__")
            if path.is_file() and all(path != known.path for known in self._own.values()):
                self._own[name] = _Module(path, hashlib.sha256(path.read_bytes()).hexdigest())
            own.add(name)
        return own

    def _as_loaded(self, name: str) -> _Loaded:
        spec, digest, known = _spec_in_use(name), self._own[name].digest, _loaded.get(name)
        if known is None:
            known = _Loaded(spec, "" if _is_newer_than_its_cache(spec) else digest, _turn_now())
        elif known.spec is None or spec is None:
            known = known._replace(spec=spec)
        elif known.spec is not spec:
            known = _Loaded(spec, digest, _turn_now() + 1)
        _loaded[name] = known
        return known


def is_own(module: str) -> bool:
    """Whether the module of this name is the user's, and not d2dsim's, Python's or a library's."""
    spec = next(_specs(module), None)
    return spec is None or module == "__main__" or _is_own(spec)


@functools.cache
def library_version(module: str) -> str:
    """The version of the installed library that has this module. Python and d2dsim have ""."""
    top = module.partition(".")[0]
    if top == "d2dsim" or top in sys.stdlib_module_names:
        return ""
    with suppress(metadata.PackageNotFoundError, ValueError):
        return f"version {metadata.version(top)}"
    versions = map(metadata.version, sorted(set(_distributions().get(top, ()))))
    return ", ".join(f"version {version}" for version in versions)


_distributions = functools.cache(metadata.packages_distributions)


def _is_own(spec: ModuleSpec) -> bool:
    top = spec.name.partition(".")[0]
    places = [spec.origin] if spec.has_location else spec.submodule_search_locations
    place = next(iter(places or ()), None)
    if place is None or top == "d2dsim":
        return False
    if top in sys.stdlib_module_names and Path(place).is_relative_to(sys.base_prefix):
        return False
    return {"site-packages", "dist-packages"}.isdisjoint(Path(place).parts)


def _specs(name: str) -> Iterator[ModuleSpec]:
    """Those of "a", "a.b" and "a.b.c", as far as they exist. Nothing is imported."""
    within = None
    for module in itertools.accumulate(name.split("."), "{}.{}".format):
        spec = None
        with suppress(ImportError, ValueError, KeyError):
            if within is None:
                spec = importlib.util.find_spec(module)
            else:
                spec = _spec_in_use(module) or PathFinder.find_spec(module, within)
        if spec is None or module == "__main__":
            return
        yield spec
        within = spec.submodule_search_locations or []


def _turn_now() -> int:
    return max((each.turn for each in _loaded.values()), default=0)


def _spec_in_use(name: str) -> ModuleSpec | None:
    return getattr(sys.modules.get(name), "__spec__", None)


def _is_newer_than_its_cache(spec: ModuleSpec | None) -> bool:
    """Python's compiled copy is the only sign of when the user imported a module themselves."""
    with suppress(OSError):
        if spec and spec.origin and spec.cached:
            return Path(spec.origin).stat().st_mtime > Path(spec.cached).stat().st_mtime
    return False


def _reload(name: str, path: Path) -> None:
    spec = _spec_in_use(name)
    if spec is None:  # not imported yet, or a file that d2dsim runs itself
        sys.modules.pop(name, None)
        return
    # Python trusts the compiled copy if the source has the same size and second.
    with suppress(OSError):
        Path(importlib.util.cache_from_source(str(path))).unlink()
    try:
        importlib.reload(sys.modules[name])
    except Exception as error:
        sys.modules[name].__spec__ = spec
        raise InputError(f"{path} failed to load: {type(error).__name__}: {error}") from error


@functools.lru_cache(1024)
def _imports_of_source(source: bytes) -> tuple[list[str], bool]:
    try:
        return _imports_of(compile(source, "", "exec", dont_inherit=True))
    except (SyntaxError, ValueError):
        return [], False


def _imports_of(code: CodeType) -> tuple[list[str], bool]:
    """The names that may be imported modules, and whether it also loads code in another way."""
    names, loads = [], not _LOADERS.isdisjoint(code.co_names)
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for level, members, step in zip(steps, steps[1:], steps[2:], strict=False):
        if step.opname == "IMPORT_NAME":
            name = "." * level.argval + step.argval
            prefix = f"{name}." if step.argval else name
            names += [name, *(prefix + member for member in members.argval or ())]
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            more, also_loads = _imports_of(inner)
            names, loads = names + more, loads or also_loads
    return names, loads
