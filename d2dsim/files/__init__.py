"""Readers for the files that users bring: workloads, positions, tracks and channels."""

from d2dsim.files.channel import open_channel
from d2dsim.files.positions import read_positions
from d2dsim.files.tracks import read_tracks
from d2dsim.files.workload import read_workload

__all__ = ["open_channel", "read_positions", "read_tracks", "read_workload"]
