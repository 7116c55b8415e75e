"""Task graphs in Pegasus's DAX, in which jobs read and write files."""

import math
from collections import Counter
from dataclasses import dataclass, field
from xml.parsers import expat

from d2dsim.common.graphs import Stage, check_stage_count
from d2dsim.errors import InputError
from d2dsim.files.amounts import amount
from d2dsim.files.tables.table import quoted

__all__ = ["read_dax"]

_CYCLES_A_SECOND = 1e9


@dataclass
class _Job:
    """A job's seconds, and the bits of the files that it reads and writes, by their names."""

    name: str
    runtime: float
    reads: dict[str, float] = field(default_factory=dict)
    writes: dict[str, float] = field(default_factory=dict)


class _Workflow:
    """Collects the jobs and their dependencies from the opening tags of a file."""

    def __init__(self) -> None:
        self.jobs: list[_Job] = []
        #: (parent, child) pairs, each once.
        self.pairs: dict[tuple[str, str], None] = {}
        self._open: list[tuple[str, dict[str, str]]] = []

    def start(self, tag: str, values: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        if not self._open and tag != "adag":
            raise InputError(f"it is XML with the root <{tag}>, where Pegasus DAX has <adag>")
        outer, outer_values = self._open[-1] if self._open else ("", {})
        self._open.append((tag, values))
        match outer, tag:
            case "adag", "job":
                name = _attribute(tag, values, "id")
                runtime = amount(values.get("runtime"), f"the job {quoted(name)}", "runtime")
                self.jobs.append(_Job(name, runtime))
                check_stage_count(len(self.jobs))
            case "adag", "dag" | "dax":
                raise InputError(f"<{tag}> is a workflow within the workflow, which is not read")
            case "job", "uses":
                self._add_file(self.jobs[-1], values)
            case "child", "parent":
                child = _attribute(outer, outer_values, "ref")
                self.pairs[_attribute(tag, values, "ref"), child] = None

    def end(self, tag: str) -> None:
        self._open.pop()

    def _add_file(self, job: _Job, values: dict[str, str]) -> None:
        # Version 2 of the format names a file with `file`, and version 3 with `name`.
        name = values.get("file") or _attribute("uses", values, "name")
        link = _attribute("uses", values, "link").strip().lower()
        if link not in ("input", "output", "inout", "none", "checkpoint"):
            raise InputError(f'the link {quoted(link)} is neither "input" nor "output"')
        owner = f"the file {quoted(name)} of the job {quoted(job.name)}"
        for files, way in ((job.reads, "input"), (job.writes, "output")):
            if link in (way, "inout"):
                files.setdefault(name, 8 * amount(values.get("size"), owner, "size"))


def _attribute(tag: str, values: dict[str, str], name: str) -> str:
    if name not in values:
        raise InputError(f"<{tag}> has no {name}")
    return values[name]


def _refuse_doctype(*declaration: object) -> None:
    # Its entities could name other files, or unpack to any size.
    raise InputError("XML with a DOCTYPE is not read, and no entity is expanded; remove that part")


def read_dax(
    text: str, cycles_per_unit: float | None
) -> tuple[list[Stage], list[tuple[str, str, float]]]:
    """The stages and edges in a file's `text`.

    An edge carries the files that the parent writes and the child reads, at the writer's size.
    Files that no other job writes are inputs, and those that no other job reads are results.
    """
    workflow, parser = _Workflow(), expat.ParserCreate("utf-8")
    parser.StartElementHandler, parser.EndElementHandler = workflow.start, workflow.end
    parser.StartDoctypeDeclHandler = _refuse_doctype
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        raise InputError(f"it is damaged or cut short ({error}); copy or save it again") from None
    except InputError as error:
        raise InputError(f"line {parser.CurrentLineNumber}: {error}") from None
    jobs, unit = workflow.jobs, cycles_per_unit or _CYCLES_A_SECOND
    readers = Counter(name for job in jobs for name in job.reads)
    writers = Counter(name for job in jobs for name in job.writes)
    stages = [
        Stage(
            job.name,
            job.runtime * unit,
            float(sum(b for name, b in job.reads.items() if writers[name] == (name in job.writes))),
            float(sum(b for name, b in job.writes.items() if readers[name] == (name in job.reads))),
        )
        for job in jobs
    ]
    by_name = {job.name: job for job in jobs}
    return stages, [(a, b, _shared_bits(by_name.get(a), by_name.get(b))) for a, b in workflow.pairs]


def _shared_bits(parent: _Job | None, child: _Job | None) -> float:
    """A job that is None is unknown, which is refused when the graph is made."""
    if parent is None or child is None:
        return 0.0
    return math.fsum(parent.writes[name] for name in parent.writes.keys() & child.reads.keys())
