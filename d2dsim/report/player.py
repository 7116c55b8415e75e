"""A replay of a run: a page with matplotlib's player, a notebook's display, or a GIF."""

from __future__ import annotations

import io
import os
import re
import tempfile
import warnings
from collections.abc import Iterator
from html import escape
from pathlib import Path
from typing import Any

from PIL import Image

from d2dsim.common.checks import whole_number
from d2dsim.common.paths import user_path
from d2dsim.common.units import format_quantity
from d2dsim.errors import InputError
from d2dsim.records import Run
from d2dsim.records.folder import REPORT_SIGNATURE, replacing
from d2dsim.records.store import REPLAY
from d2dsim.report.frames import Frames, read_frames
from d2dsim.report.scene import PIXELS, Scene

__all__ = ["Replay", "checked_target", "replay"]

_MOST_FRAMES, _FRAMES_A_SECOND = 400, 8
#: For all pictures together. As text they take 1.4 times as much, which keeps a page under 20 MB.
_MOST_BYTES = 13_000_000
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'"
# The player would fetch a font for its buttons, so they get words instead.
_STYLE = """
body { font: 15px/1.4 system-ui, sans-serif; color: #1d2430; background: #fff;
  max-width: 960px; margin: .5rem auto; padding: 0 .5rem }
p { color: #566070; font-size: .85rem; margin: .4rem 0 }
body .animation, body .animation img, body input[type=range].anim-slider { width: 100% }
body .anim-buttons button { width: auto; padding: .25rem .45rem; cursor: pointer }
.anim-buttons button::after { content: attr(title) }
.anim-buttons button[title=Play], .anim-buttons button[title=Pause] { font-weight: 700 }
"""


class Replay:
    """The animation that `replay` drew. A notebook shows it with a player.

    Attributes:
        times: the time of each frame in seconds.
        notes: sentences that say what had to be left out.

    Example:
        >>> animation = d2dsim.report.replay(d2dsim.simulate("quickstart"), end="1 min", frames=2)
        >>> animation.times.tolist()
        [30.0, 60.0]
        >>> animation.save("replay.html").name
        'replay.html'
    """

    def __init__(self, frames: Frames, pictures: list[bytes], folder: Path | None) -> None:
        self.times, self.notes = frames.edges[1:], frames.notes
        self._title, self._pictures, self._folder = frames.title, pictures, folder
        self._frame_s = float(frames.edges[1] - frames.edges[0])

    def save(self, path: str | os.PathLike[str] | None = None) -> Path:
        """Write a page (.html) or a GIF (.gif), by default replay.html in the run's folder.

        Returns the path. Raises InputError rather than replace a file that d2dsim did not write.
        """
        target = checked_target(path, self._folder)
        content = self._gif() if target.suffix.lower() == ".gif" else self._page()
        target.parent.mkdir(parents=True, exist_ok=True)
        with replacing(target) as file:
            file.write(content)
        return target

    def _gif(self) -> bytes:
        first, *rest = (Image.open(io.BytesIO(picture)) for picture in self._pictures)
        file, duration = io.BytesIO(), 1000 // _FRAMES_A_SECOND
        options: dict[str, Any] = {"duration": duration, "loop": 0, "comment": REPORT_SIGNATURE}
        first.save(file, "GIF", save_all=True, append_images=rest, **options)
        return file.getvalue()

    def _page(self) -> bytes:
        span = format_quantity(float(f"{self._frame_s:.3g}"), "time")
        guide = (
            f"Each frame covers {span}. It shows every link that was in use during that time, "
            "paler if only for a part of it. The area round a node grows with its backlog."
        )
        parts = [
            f'<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">{REPORT_SIGNATURE}',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            f"<title>{escape(self._title[:200])}: d2dsim replay</title>",
            f"<style>{_STYLE}</style></head><body>",
            _player(self._pictures),
            *(f"<p>{escape(note)}</p>" for note in (guide, *self.notes)),
            "</body></html>",
        ]
        return "\n".join(parts).encode(errors="replace")

    def _repr_html_(self) -> str:
        # In a frame of its own, the page's styles and names cannot disturb the notebook.
        height = PIXELS[1] + 190 + 40 * len(self.notes)
        return (
            f'<iframe sandbox="allow-scripts" style="width:100%;height:{height}px;border:0" '
            f'srcdoc="{escape(self._page().decode())}"></iframe>'
        )

    def __repr__(self) -> str:
        return f"<Replay of {self._title!r}: {len(self.times)} frames, to {self.times[-1]:g} s>"


def replay(
    run: Run,
    start: float | str = 0.0,
    end: float | str | None = None,
    *,
    cell: int | None = None,
    frames: int = 100,
) -> Replay:
    """Animate the run from `start` to `end`: its nodes, backlogs, batteries, links and power.

    A notebook shows the result with a player, and its `save` writes a page or a GIF. `cell` shows
    one cell. There may be up to 400 `frames`, and fewer are drawn if the page would exceed 20 MB.
    Raises InputError if the run kept no energy table, or has no such window or cell.

    Example:
        >>> d2dsim.report.replay(d2dsim.simulate("quickstart"), "0 s", "60 s", frames=2)
        <Replay of 'quickstart': 2 frames, to 60 s>
    """
    if not isinstance(run, Run):
        raise InputError(
            f"replay takes one run, such as d2dsim.load(folder), not {type(run).__name__}"
        )
    count = asked = whole_number("frames", frames, 2, _MOST_FRAMES)
    while True:
        content = read_frames(run, start, end, count, cell)
        pictures = list(_pictures(content))
        if len(pictures) == count:
            break
        count = max(1, int(0.8 * len(pictures)))
    if count < asked:
        content.notes.append(f"There are {count} frames and not {asked}, to stay under 20 MB.")
    return Replay(content, pictures, run.path)


def checked_target(path: str | os.PathLike[str] | None, folder: Path | None) -> Path:
    """Where `Replay.save` would write. Raises InputError if it may not."""
    if path is None and folder is None:
        raise InputError("this run has no folder; give the replay a path")
    target = Path(folder or "", REPLAY) if path is None else user_path(path)
    if target.is_dir() or target.suffix.lower() not in (".html", ".htm", ".gif"):
        raise InputError(f"{target}: name a file that ends with .html or .gif")
    if target.exists() and target.stat().st_size and not _is_ours(target):
        raise InputError(f"{target} exists and d2dsim did not write it; choose another name")
    return target


def _is_ours(path: Path) -> bool:
    with path.open("rb") as file:  # a GIF has the signature as a comment, after its palette
        return REPORT_SIGNATURE.encode() in file.read(1000)


def _pictures(frames: Frames) -> Iterator[bytes]:
    """Each frame as a PNG, for as long as they fit into `_MOST_BYTES`."""
    import matplotlib.style

    # The layout is fixed, so a user's own style of plots would not fit it.
    with matplotlib.style.context("default"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        scene, total = Scene(frames), 0
        for frame in range(len(frames.links)):
            file = io.BytesIO()
            scene.picture(frame).save(file, "PNG")
            if (total := total + file.tell()) > _MOST_BYTES:
                return
            yield file.getvalue()


def _player(pictures: list[bytes]) -> str:
    """The HTML of matplotlib's player, with the pictures inside it."""
    from matplotlib.animation import HTMLWriter
    from matplotlib.figure import Figure

    waiting = iter(pictures)

    class Drawn(Figure):
        """Gives the writer the next finished picture whenever it asks for a frame."""

        def savefig(self, fname: Any, **options: Any) -> None:
            fname.write(next(waiting))

    writer = HTMLWriter(_FRAMES_A_SECOND, embed_frames=True, embed_limit=20)
    writer.frame_format = "png"
    with tempfile.TemporaryDirectory() as folder:
        with writer.saving(Drawn(), Path(folder, REPLAY), dpi=100):
            for _ in pictures:
                writer.grab_frame()
        return re.sub(r"<link[^>]*>", "", Path(folder, REPLAY).read_text("utf-8"))
