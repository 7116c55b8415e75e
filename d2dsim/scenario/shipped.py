"""The scenarios that come with d2dsim."""

from pathlib import Path

__all__ = ["shipped_scenarios"]


def shipped_scenarios() -> dict[str, Path]:
    """The file of each shipped scenario, by name."""
    package = Path(__file__).resolve().parent.parent
    # A wheel carries them inside the package; a checkout has them beside it.
    folder = (
        package / "scenarios" if (package / "scenarios").is_dir() else package.parent / "scenarios"
    )
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}
