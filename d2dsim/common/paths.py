"""Paths as users write them."""

import os
from pathlib import Path

__all__ = ["user_path"]


def user_path(name: str | os.PathLike[str]) -> Path:
    """The path, with `~` as the home folder. A name such as "~old.csv" stays as it is."""
    return Path(os.path.expanduser(name))  # noqa: PTH111 - Path.expanduser raises for such a name
