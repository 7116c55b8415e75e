"""Saving and restoring a running simulation.

A checkpoint is one line of JSON and then a pickle. It is read only on resuming, and only after the
line has shown it to be whole, from this scenario, and from this version of d2dsim and of Python.
The world and users' functions and classes are left out of it: they follow from the scenario.
"""

import dis
import gc
import hashlib
import io
import json
import pickle
import sys
from pathlib import Path
from types import FunctionType, GeneratorType
from typing import Any

import cloudpickle
import simpy

from d2dsim.common.findings import warn_of
from d2dsim.common.usercode import FILE_MODULE_PREFIX
from d2dsim.errors import InputError
from d2dsim.optimize import load_optimizer
from d2dsim.records.folder import replacing
from d2dsim.records.manifest import describe_differences, libraries, other_numpy
from d2dsim.records.store import CHECKPOINT, FolderStore
from d2dsim.running.simulation import Simulation
from d2dsim.scenario.fields import quantity
from d2dsim.version import __version__

__all__ = [
    "CHECKPOINT",
    "Damaged",
    "NotStorable",
    "checkpoint_spacing",
    "refuse_other_run",
    "restore_checkpoint",
    "save_checkpoint",
]

_START_AGAIN = "start again with --overwrite, or choose another folder"
_CODE = (type, FunctionType, GeneratorType)


def checkpoint_spacing(given: float | str) -> float:
    """The seconds of wall time that `--checkpoint-every` stands for."""
    try:
        return float(quantity("time", zero=True, endless="never")(given))
    except InputError as error:
        raise InputError(f"--checkpoint-every: {error}") from None


class Damaged(InputError):
    """What a folder holds of a run is not enough to go on from."""


class NotStorable(Exception):
    """A run holds something of a user's that no checkpoint can bring back."""


def _rebuilt_parts(simulation: Simulation) -> dict[str, Any]:
    world = simulation.world
    parts = {
        "world": world,
        "scenario": world.scenario,
        "workload": world.workload,
        "control": world.scenario.control,
        "store": simulation.recorder.store,
        "policy class": type(simulation.policy),
        "pending": simpy.events.PENDING,
    }
    parts |= {f"graph {graph.label}": graph for graph in world.graphs}
    parts |= {f"class {each.name}": each for each in world.workload.classes}
    if world.workload.replayed is not None:
        parts["trace"] = world.workload.replayed
    # An object is stored with its state, unless the run could not get a copy of its own.
    optimizer, given = simulation.optimizer, world.scenario.control.optimizer
    if callable(optimizer) and optimizer is load_optimizer(given):
        parts["optimizer"] = optimizer
    return parts


class _Part(str):
    """Stands for one of `_rebuilt_parts`. `persistent_id` would cost a call for every number."""


class _Pickler(cloudpickle.Pickler):
    names: dict[int, str]

    def reducer_override(self, value: Any) -> Any:
        if name := self.names.get(id(value)):
            return _Part, (name,)
        if not isinstance(value, _CODE):
            return NotImplemented
        if isinstance(value, GeneratorType):
            raise NotStorable(f"{value.__name__} is a generator")
        if isinstance(value, type | FunctionType) and _is_in_a_users_file(value):
            return NotImplemented  # by name: the file is loaded again before the checkpoint is
        if isinstance(value, FunctionType) and _rebinds_outer_names(value):
            raise NotStorable(f"{value.__name__} keeps state in a nonlocal variable")
        return super().reducer_override(value)


def _is_in_a_users_file(value: Any) -> bool:
    module = sys.modules.get(value.__module__)
    defined_there = getattr(module, value.__qualname__, None) is value
    return defined_there and value.__module__.startswith(FILE_MODULE_PREFIX)


def _rebinds_outer_names(function: FunctionType) -> bool:
    """Pickling would give each function its own copy of such a variable."""
    code = function.__code__
    return any(
        step.opname == "STORE_DEREF" and step.argval in code.co_freevars
        for step in (dis.get_instructions(code) if code.co_freevars else ())
    )


class _Unpickler(pickle.Unpickler):
    parts: dict[str, Any]

    def find_class(self, module: str, name: str) -> Any:
        found = super().find_class(module, name)
        return self.parts.__getitem__ if found is _Part else found


def save_checkpoint(simulation: Simulation, store: FolderStore) -> None:
    """Store the rows so far and the state. Raises NotStorable if users' code prevents the state."""
    # Rows first: a checkpoint must never count on rows that are not on disk.
    simulation.recorder.show_progress()
    simulation.record_nodes()
    store.sync()
    state = io.BytesIO()
    pickler = _Pickler(state, pickle.HIGHEST_PROTOCOL)
    pickler.names = {id(part): name for name, part in _rebuilt_parts(simulation).items()}
    collecting = gc.isenabled()
    gc.disable()  # the pickler keeps all that it makes, so collecting would only cost time
    try:
        pickler.dump(simulation)
    except (pickle.PicklingError, TypeError, ValueError, AttributeError, RuntimeError) as error:
        raise NotStorable(str(error)) from None
    finally:
        del pickler
        if collecting:
            gc.enable()
    digest = hashlib.sha256(state.getbuffer()).hexdigest()
    header = simulation.manifest | {"time_s": simulation.now, "state_sha256": digest}
    # The nodes table is written anew each time, so a checkpoint does not count on it.
    header["part_crc32"] = {
        name: checksum
        for name, checksum in store.checksums.items()
        if not name.startswith("nodes/")
    }
    with replacing(store.folder / CHECKPOINT) as file:
        file.write(json.dumps(header).encode() + b"\n")
        file.write(state.getbuffer())


def restore_checkpoint(fresh: Simulation, store: FolderStore) -> Simulation:
    """The simulation saved in `store`, which must be of the same scenario as `fresh`.

    Raises InputError if it is not or is from another Python, and Damaged if it or its rows are
    damaged. Warns if it is from another NumPy.
    """
    path = store.folder / CHECKPOINT
    line, _, state = path.read_bytes().partition(b"\n")
    try:
        header = json.loads(line)
        whole = header["state_sha256"] == hashlib.sha256(state).hexdigest()
    except (ValueError, KeyError, TypeError):
        whole = False
    if not whole:
        raise Damaged(f"{path} is damaged; delete it to resume from time 0, or {_START_AGAIN}")
    refuse_other_run(header, fresh.manifest, path)
    _refuse_other_python(header, path)
    warn_of(changed := other_numpy(header, store.folder), stacklevel=4)
    fresh.warned += changed
    unpickler = _Unpickler(io.BytesIO(state))
    unpickler.parts = _rebuilt_parts(fresh)
    try:
        simulation: Simulation = unpickler.load()
    except (pickle.UnpicklingError, AttributeError, ImportError, TypeError) as error:
        raise InputError(
            f"{path} was written with other libraries ({header.get('libraries')}) and cannot be "
            f"read ({error}); install those, or {_START_AGAIN}"
        ) from None
    simulation.warned = list(dict.fromkeys([*simulation.warned, *fresh.warned]))
    store.checksums = header["part_crc32"]
    try:
        simulation.recorder.rewind()
        store.check_parts(store.checksums)
    except InputError as error:
        raise Damaged(f"{error}; delete {path} to resume from time 0") from None
    return simulation


def _refuse_other_python(header: dict[str, Any], path: Path) -> None:
    """A pickled function holds bytecode, which crashes any other minor version of Python."""
    versions = header["libraries"]["python"], libraries()["python"]
    there, here = (".".join(version.split(".")[:2]) for version in versions)
    if there != here:
        raise InputError(
            f"{path} was written under Python {there}, and this is {here}; resume under "
            f"Python {there}, or delete that file to resume from time 0"
        )


def refuse_other_run(stored: dict[str, Any], asked: dict[str, Any], place: Path) -> None:
    """Raise InputError unless the `stored` manifest is of a run that `asked` may continue."""
    if stored.get("fingerprint") != asked["fingerprint"]:
        scenario = stored.get("scenario", {})
        raise InputError(
            f'{place} is from another scenario, "{scenario.get("name")}": '
            f"{describe_differences(stored | {'scenario': scenario}, asked)}; "
            f"resume with that scenario, {_START_AGAIN}"
        )
    version = stored.get("d2dsim_version")
    if version != __version__:
        keep = "open it with d2dsim.load" if stored.get("finished") else "resume with that version"
        raise InputError(
            f"{place} was written by d2dsim version {version}, and this is {__version__}, whose "
            f"figures may differ; {keep}, {_START_AGAIN}"
        )
