"""Finding the records among the paths that a user gives."""

import os
from collections.abc import Iterable
from pathlib import Path

from fecgnet.errors import InputError
from fecgnet.io.formats import READERS
from fecgnet.io.paths import sibling

PathLike = str | os.PathLike[str]


def find_records(paths: PathLike | Iterable[PathLike]) -> list[Path]:
    """Return the main file of each record in `paths`, which may be files, records or folders."""
    found: dict[Path, Path] = {}
    for given in [paths] if isinstance(paths, str | os.PathLike) else paths:
        path = Path(given)
        records = (
            [main_file(path)]
            if not path.is_dir()
            else sorted(
                p for p in path.rglob("*") if p.suffix in READERS and not p.stem.endswith("_fecg")
            )
        )
        if not records:
            raise InputError(f"{path}: no recordings in this folder")
        for record in records:
            found.setdefault(record.resolve(), record)
    return list(found.values())


def main_file(path: Path) -> Path:
    """Return the file to read for `path`: ``a01.hea`` for ``a01`` and for ``a01.dat``."""
    if path.is_file():
        if path.suffix.lower() == ".dat":
            return sibling(path.parent, path.stem, ".hea") or path
        return path
    for suffix in READERS:
        if found := sibling(path.parent, path.name, suffix):
            return found
    raise InputError(f"{path}: no such file or record")
