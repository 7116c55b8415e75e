"""A results folder: whole-or-nothing writes, its manifest, and the lock on it."""

import errno
import json
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from d2dsim.errors import InputError
from d2dsim.records.migration import upgrade_manifest
from d2dsim.version import __version__

__all__ = [
    "FORMAT_VERSION",
    "JOURNAL",
    "MANIFEST",
    "READY",
    "REPORT_SIGNATURE",
    "is_report",
    "kind_of_results",
    "lock_folder",
    "read_json",
    "read_manifest",
    "refuse_foreign",
    "remove_files",
    "replacing",
    "results_in",
    "sync_paths",
    "write_json",
]

#: Raise this with any change to stored results, and keep the older versions opening.
FORMAT_VERSION = 4
MANIFEST = "manifest.json"
#: Only a study has this file.
JOURNAL = "results.jsonl"
#: Holds a finished replacement while its files take the places of the old ones.
READY = ".ready"
REPORT_SIGNATURE = '<meta name="generator" content="d2dsim">'
_KINDS = ("run", "study")
_ENCODER = json.JSONEncoder(allow_nan=False)
_SCALARS = frozenset((str, int, float, bool, type(None)))


class _NewerFormat(InputError):
    pass


@contextmanager
def replacing(path: Path, *, sync: bool = True) -> Iterator[BinaryIO]:
    """Write a file that takes the place of `path` only once it is complete.

    With `sync` it is on the disk by then, and so also outlives a power cut.
    """
    # pandas and pyarrow pass over names that start with a dot.
    draft = path.with_name(f".{path.name}.draft")
    try:
        with draft.open("wb") as file:
            yield file
            if sync:
                file.flush()
                os.fsync(file.fileno())
        draft.replace(path)
    except BaseException:
        draft.unlink(missing_ok=True)
        raise
    if sync:
        sync_paths([path.parent])


def sync_paths(paths: Iterable[Path]) -> None:
    """Wait until the content of these files, and the names in these folders, are on the disk."""
    for path in paths:
        is_folder = path.is_dir()
        try:
            descriptor = os.open(path, os.O_RDONLY if is_folder else os.O_RDWR)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)
        except OSError as error:
            # Windows and some network file systems cannot sync a folder.
            if not (is_folder and error.errno in (errno.EACCES, errno.EINVAL, errno.ENOTSUP)):
                raise


def write_json(path: Path, data: Any, *, sync: bool = True) -> None:
    """Write `data` whole or not at all."""
    with replacing(path, sync=sync) as file:
        file.write(_as_json(data).encode() + b"\n")


def _as_json(data: Any, depth: int = 0) -> str:
    """Two levels get a line for each key. `json`'s own indenting is many times slower."""
    if depth == 2 or not (isinstance(data, dict) and data):
        return _ENCODER.encode(data)
    indent = "\n" + " " * depth
    if _SCALARS.issuperset(map(type, data.values())):
        flat = json.dumps(data, allow_nan=False, separators=(f",{indent} ", ": "))
        return f"{{{indent} {flat[1:-1]}{indent}}}"
    items = [f"{_ENCODER.encode(str(key))}: {_as_json(data[key], depth + 1)}" for key in data]
    return "{" + ",".join([f"{indent} {item}" for item in items]) + indent + "}"


def read_json(path: Path) -> dict[str, Any]:
    """The JSON object in a file. Raises InputError if it is missing or damaged."""
    try:
        data = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged: {error}") from None
    if not isinstance(data, dict):
        raise InputError(f"{path} is damaged: it holds no JSON object")
    return data


def results_in(folder: Path) -> Path:
    """Where to read the results of `folder`: in it, unless they are just replacing older ones."""
    return folder / READY if os.path.isdir(folder / READY) else folder  # noqa: PTH112 (never raises)


def read_manifest(folder: str | os.PathLike[str]) -> dict[str, Any]:
    """The manifest of a run or study. Raises InputError if it is absent, damaged or too new."""
    path = results_in(Path(folder)) / MANIFEST
    if not path.is_file():
        inner = next(Path(folder).glob(f"[!.]*/{MANIFEST}"), None)
        hint = f"; open one of the folders in it, such as {inner.parent}" if inner else ""
        raise InputError(f"{folder} holds no d2dsim results: there is no {MANIFEST}{hint}")
    manifest = read_json(path)
    version = manifest.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise _NewerFormat(
            f"{folder} is in the newer format version {version}, and d2dsim {__version__} "
            f"reads up to {FORMAT_VERSION}; upgrade d2dsim"
        )
    if not isinstance(version, int) or manifest.get("kind") not in _KINDS:
        raise InputError(f"{path} is damaged, or not d2dsim's: it lacks format_version or kind")
    try:
        upgrade_manifest(manifest)
    except (KeyError, TypeError, ValueError, AttributeError):
        raise InputError(f"{path} is damaged: it is not what format {version} holds") from None
    return manifest


def kind_of_results(folder: Path) -> str:
    """Whether `folder` holds a "run" or a "study", even if its manifest is damaged.

    It is "" if there is no manifest, or only one that was cut too short to tell. Raises
    InputError if the results are in a newer format, or nothing shows them to be d2dsim's.
    """
    folder = results_in(folder)
    if not (folder / MANIFEST).exists():
        return ""
    try:
        return str(read_manifest(folder)["kind"])
    except _NewerFormat:
        raise
    except InputError:
        if (folder / JOURNAL).exists():
            return "study"
        if any(folder.glob("*/part-000000.parquet")) and (folder / "nodes").is_dir():
            return "run"
        with (folder / MANIFEST).open("rb") as file:
            start = b"".join(file.read(60).split())
        openings = {kind: f'{{"kind":"{kind}","format_version"'.encode() for kind in _KINDS}
        kinds = [k for k, text in openings.items() if text.startswith(start[: len(text)])]
        if not kinds:
            raise
        return kinds[0] if len(kinds) == 1 else ""


def is_report(path: Path) -> bool:
    """Whether `path` is a page that d2dsim wrote."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return REPORT_SIGNATURE.encode() in file.read(400)


def remove_files(files: Iterable[Path], within: Path) -> None:
    """Remove `files`, and those of their folders inside `within` that this leaves empty."""
    folders: set[Path] = set()
    for path in files:
        path.unlink(missing_ok=True)
        folders.update(parent for parent in path.parents if within in parent.parents)
    for folder in sorted(folders, reverse=True):
        with suppress(OSError):
            folder.rmdir()


def refuse_foreign(folder: Path) -> None:
    """Raise InputError if `folder` holds files, but no results of d2dsim. Nothing is written."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; name a folder for the results")
    names = [path.name for path in folder.iterdir()] if folder.is_dir() else []
    others = [name for name in names if not name.startswith(".")]
    if others and MANIFEST not in others and READY not in names:
        raise InputError(f"{folder} holds other files ({others[0]}); choose a new or empty folder")


@contextmanager
def lock_folder(folder: str | os.PathLike[str]) -> Iterator[None]:
    """Create `folder` and be its only writer. The system frees the lock if the process dies."""
    from filelock import FileLock, Timeout

    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}") from None
    lock = FileLock(Path(folder) / ".lock", timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(
            f"another process is writing to {folder}; wait for it, or choose another folder"
        ) from None
    except OSError as error:
        raise InputError(
            f"cannot lock {folder}: {error.strerror}; choose a folder that you may write to, on a "
            "file system that has locks"
        ) from None
    try:
        yield
    finally:
        lock.release()
