"""A text file as a stream of UTF-8 lines, whatever its compression, encoding and line ends."""

import codecs
from collections.abc import Iterator
from itertools import accumulate
from pathlib import Path

from d2dsim.common.decoding import encoding_of
from d2dsim.errors import InputError
from d2dsim.files.tables.formats import name_format

__all__ = [
    "damaged",
    "first_lines",
    "leading_bytes",
    "numbered_lines",
    "text_chunks",
    "unpacks_beyond",
]

CHUNK_BYTES = 1 << 20
_LONGEST_LINE = 1 << 26
_FIRST_LINES = 200
_SAMPLE_BYTES = 1 << 20


def damaged(path: Path | str, error: Exception) -> InputError:
    """The error for a file that its format's own library gave up on."""
    return InputError(f"{path} is damaged or cut short ({error}); copy or save it again")


def leading_bytes(path: Path, count: int = 8) -> bytes:
    """The first bytes of a file, by which its format is known.

    Raises InputError if it cannot be read.
    """
    try:
        with path.open("rb") as file:
            return file.read(count)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def text_chunks(path: Path) -> Iterator[bytes]:
    """The file in pieces of about a megabyte: whole lines of UTF-8, each ending in a line feed.

    Raises InputError if it cannot be read as text.
    """
    rest = b""
    for piece in _as_utf8(path):
        text = rest + piece
        # A final carriage return waits, in case its line feed is in the next piece.
        end = max(text.rfind(b"\n"), text.rfind(b"\r", 0, len(text.rstrip(b"\r")))) + 1
        rest = text[end:]
        if end:
            yield _tidy(text[:end])
        elif len(rest) > _LONGEST_LINE:
            raise InputError(f"{path} has a line of over 64 MiB; is it the right file?")
    if rest := rest.rstrip(b"\x1a"):
        yield _tidy(rest + b"\n")


def numbered_lines(path: Path) -> Iterator[tuple[int, str]]:
    """Each line without its ending, after its number as an editor shows it."""
    lines = (line for chunk in text_chunks(path) for line in chunk.decode().split("\n")[:-1])
    return enumerate(lines, start=1)


def first_lines(path: Path) -> list[str]:
    """The lines by which a format and a header are found. Raises InputError as `text_chunks`."""
    lines, size = [], 0
    for row, line in numbered_lines(path):
        lines.append(line)
        size += len(line)
        if row == _FIRST_LINES or size > _LONGEST_LINE:
            break
    return lines


def unpacks_beyond(path: Path, limit: int) -> bool:
    """Whether the file has over `limit` bytes once unpacked. Raises InputError if unreadable."""
    return any(size > limit for size in accumulate(map(len, _unpacked(path, CHUNK_BYTES))))


def _unpacked(path: Path, piece_bytes: int) -> Iterator[bytes]:
    from xopen import xopen

    leading_bytes(path)  # for its message if the file cannot be opened
    try:
        # Given a file without a name, xopen goes by the content, not by the extension.
        with (
            path.open("rb") as named,
            open(named.fileno(), "rb", closefd=False) as nameless,
            xopen(nameless, "rb", threads=0) as file,
        ):
            yield from iter(lambda: file.read(piece_bytes), b"")
    except Exception as error:  # each decompressor has errors of its own
        raise damaged(path, error) from None


def _as_utf8(path: Path) -> Iterator[bytes]:
    """The file's text in pieces of UTF-8, decoded as its first megabyte is encoded."""
    start = next(_unpacked(path, _SAMPLE_BYTES), b"")
    if known := name_format(start[:512]):
        raise InputError(f"{path} is {known[0]}; {known[1]}")
    try:
        for piece in codecs.iterdecode(_unpacked(path, CHUNK_BYTES), encoding_of(start)):
            if "\0" in piece:
                raise InputError(
                    f"{path} is not text, since it has zero bytes; save it as CSV in UTF-8"
                )
            yield piece.encode()
    except UnicodeError:
        raise InputError(
            f"{path} is not text in one encoding, or is damaged or cut short; save it as CSV in "
            "UTF-8"
        ) from None


def _tidy(lines: bytes) -> bytes:
    if b"\r" in lines:
        # Python's csv module writes the first of these on Windows unless told otherwise.
        lines = lines.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    # Files that were joined have a byte-order mark at each joint.
    return lines.replace(codecs.BOM_UTF8, b"")
