"""Replacing a folder's results: the old ones stay until the new ones have finished.

The new run or study is written to `.incoming/` in the folder, like any other. Once it has
finished, a single rename to `.ready/` makes it the folder's results. Its files are then linked
into the places of the old ones, and readers use `.ready/` until all are there. So whenever the
process dies, one of the two opens whole. Each stage is synced before the next removes anything, so
that also holds after a power cut.

Everything here needs the folder's lock. `clear` removes the old results and leaves other files.
"""

import os
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

from d2dsim.errors import InputError
from d2dsim.records.folder import MANIFEST, READY, read_manifest, sync_paths

__all__ = ["INCOMING", "discard", "place_to_resume", "place_to_start", "publish", "settle"]

INCOMING = ".incoming"
_DISCARDED = ".discarded"


def place_to_start(folder: Path) -> Path:
    """Where new results go: beside any that `folder` holds. An earlier replacement is given up."""
    discard(folder / INCOMING)
    if not (folder / MANIFEST).exists():
        return folder
    (folder / INCOMING).mkdir()
    return folder / INCOMING


def place_to_resume(folder: Path, likeness: Callable[[dict[str, Any]], float]) -> Path:
    """The unfinished replacement in `folder`, unless the old results are more like the request.

    `likeness` scores a stored manifest, from 0 for one that the request cannot continue.
    """
    if not (folder / INCOMING).is_dir():
        return folder

    def score(place: Path) -> float:
        try:
            return likeness(read_manifest(place))
        except (InputError, KeyError, TypeError, AttributeError):
            return -1

    return max(folder / INCOMING, folder, key=score)


def publish(folder: Path, clear: Callable[[Path], None]) -> None:
    """Make the finished replacement the results of `folder`."""
    sync_paths([*(folder / INCOMING).rglob("*"), folder / INCOMING])
    (folder / INCOMING).rename(folder / READY)
    settle(folder, clear)


def settle(folder: Path, clear: Callable[[Path], None]) -> None:
    """Complete a `publish`, if one was cut short."""
    ready = folder / READY
    if ready.is_dir():
        sync_paths([folder])
        clear(folder)
        changed = {folder}
        # Folders are made one by one, since copytree would give a user's own other permissions.
        for path in sorted(ready.rglob("*"), key=lambda path: (path.name == MANIFEST, path)):
            target = folder / path.relative_to(ready)
            if path.is_dir():
                target.mkdir(exist_ok=True)
            else:
                _link(path, target)
            changed.add(target.parent)
        sync_paths(changed)
    discard(ready)


def discard(place: Path) -> None:
    """Remove one of the hidden folders, if it is there, so that no half of it is ever read."""
    discarded = place.with_name(_DISCARDED)
    shutil.rmtree(discarded, ignore_errors=True)
    if place.is_dir():
        place.rename(discarded)
        sync_paths([place.parent])
        shutil.rmtree(discarded, ignore_errors=True)


def _link(source: Path, target: Path) -> None:
    target.unlink(missing_ok=True)
    try:
        os.link(source, target)
    except OSError:  # FAT and some network file systems have no hard links
        shutil.copyfile(source, target)
        sync_paths([target])
