"""Reading a task graph from daggen's DOT or Pegasus DAX."""

from functools import lru_cache
from pathlib import Path

from d2dsim.common.checks import file_digest
from d2dsim.common.graphs import Graph, make_graph
from d2dsim.errors import InputError
from d2dsim.files.tables.text import text_chunks, unpacks_beyond

__all__ = ["read_graph"]

_MOST_MEGABYTES = 64


def read_graph(path: Path, name: str, cycles_per_unit: float | None = None) -> Graph:
    """The graph in a file, whose format is known by its content. It gets this `name`.

    `cycles_per_unit` converts the file's work to cycles. Raises InputError for a bad file.
    """
    return _read(path, name, cycles_per_unit, file_digest(f"graphs.{name}.file", path))


# A study builds many worlds from the same files. The digest notices when one changes.
@lru_cache(maxsize=1024)
def _read(path: Path, name: str, cycles_per_unit: float | None, digest: str) -> Graph:
    if unpacks_beyond(path, _MOST_MEGABYTES * 2**20):
        raise InputError(f"{path} has over {_MOST_MEGABYTES} MiB, the most for a graph's file")
    text = b"".join(text_chunks(path)).decode()
    if not text.strip():
        raise InputError(f"{path} is empty")
    if text.lstrip().startswith("<"):
        from d2dsim.files.dax import read_dax as read
    else:
        from d2dsim.files.dot import read_dot as read
    try:
        return make_graph(name, *read(text, cycles_per_unit))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
