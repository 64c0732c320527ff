"""What passes between `read` and the reader of each format."""

from dataclasses import dataclass
from pathlib import Path

from fecgnet.recording import SampleSource


@dataclass(frozen=True)
class Options:
    """The options of `fecgnet.read` that say how to take a file apart."""

    fs: float | None = None
    variable: str | None = None
    time_column: str | int | None = None
    time_unit: str | None = None
    leads_in_rows: bool | None = None
    encoding: str | None = None
    decimal: str | None = None


@dataclass(frozen=True, eq=False)
class Contents:
    """What a file holds, before its leads have roles.

    Attributes:
        names: One for each column, "" where the file gives none.
        not_ecg: Columns whose samples show that they are not a lead.
        events: Annotations inside the file, as (time in seconds, text).
        annotation_fs: What annotation files count in unless they say, if that is not `fs`.
    """

    source: SampleSource
    fs: float
    names: tuple[str, ...]
    units: tuple[str, ...]
    files: tuple[Path, ...]
    warnings: tuple[str, ...] = ()
    not_ecg: tuple[int, ...] = ()
    events: tuple[tuple[float, str], ...] = ()
    annotation_fs: float | None = None
