"""Finding a scenario's file and reading its TOML."""

import os
import tomllib
from pathlib import Path
from typing import Any

from d2dsim.common.checks import suggest
from d2dsim.common.decoding import encoding_of
from d2dsim.common.paths import user_path
from d2dsim.errors import InputError

__all__ = ["find_scenario", "parse_value", "read_toml", "shipped_scenarios"]

_LARGEST_FILE_BYTES = 16 * 2**20


def shipped_scenarios() -> dict[str, Path]:
    """The file of each shipped scenario, by name."""
    package = Path(__file__).resolve().parent.parent
    # A wheel carries them inside the package; a checkout has them beside it.
    folder = (
        package / "scenarios" if (package / "scenarios").is_dir() else package.parent / "scenarios"
    )
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def find_scenario(source: str | os.PathLike[str]) -> Path:
    """The file at `source`, or of the shipped scenario of that name. Raises InputError."""
    path, shipped = user_path(source), shipped_scenarios()
    if path.is_file():
        return path
    if str(source) in shipped:
        return shipped[str(source)]
    raise InputError(
        f"{source} is neither a file nor a shipped scenario ({', '.join(shipped)})"
        f"{suggest(str(source), shipped)}"
    )


def read_toml(path: Path) -> dict[str, Any]:
    """The file's tables. Raises InputError if it is unreadable, too large or not TOML."""
    try:
        if path.stat().st_size > _LARGEST_FILE_BYTES:
            raise InputError("a scenario file may hold at most 16 MiB; is this a data file?")
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}") from None
    text = raw.decode(encoding_of(raw), errors="replace")
    try:
        # Text pasted from a web page has no-break spaces, which TOML does not count as spaces.
        return tomllib.loads("\n".join(text.replace("\u00a0", " ").splitlines()))
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f'not valid TOML: {error}. Values with units need straight quotes: interval = "5 s"'
        ) from None


def parse_value(text: str) -> Any:
    """A value typed on the command line: TOML if it is that, otherwise the text. "none" unsets."""
    if text.lower() == "none":
        return None
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text
