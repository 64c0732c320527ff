"""Finding a file whatever the letter case of its suffix."""

from pathlib import Path


def sibling(folder: Path, stem: str, suffix: str) -> Path | None:
    """Return the file `stem` + `suffix` in `folder`, if there is one."""
    for spelling in (suffix, suffix.upper(), suffix.title()):
        if (path := folder / f"{stem}{spelling}").is_file():
            return path
    return None
