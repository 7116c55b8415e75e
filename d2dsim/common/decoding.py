"""The encoding of a text file."""

__all__ = ["encoding_of"]

_WIDE = [f"utf-{bits}{order}" for bits in (16, 32) for order in ("", "-le", "-be")]
# Any bytes are Latin-1, so the numbers in a file of some other encoding can still be read.
_ENCODINGS = ["ascii", "utf-8", "utf-8-sig", *_WIDE, "cp1252", "latin-1"]


def encoding_of(start: bytes) -> str:
    """What chardet makes of a file's first bytes, or UTF-8 if they are ASCII or tell nothing."""
    from chardet import detect

    found = detect(start, max_bytes=len(start) or 1, include_encodings=_ENCODINGS)["encoding"]
    return found if found and found != "ascii" else "utf-8"
