"""`read`: from a path to a `Recording`."""

import math
import os
from pathlib import Path
from typing import Literal

from fecgnet.errors import InputError
from fecgnet.io.contents import Contents, Options
from fecgnet.io.discovery import find_records
from fecgnet.io.formats import reader_for
from fecgnet.io.references import FETAL, MATERNAL, with_references
from fecgnet.io.roles import Leads, Role, assign_roles, role_of
from fecgnet.recording import Recording, check_size, checked_fs

_FS_TOLERANCE = 1e-3  # lets 333.3 stand for 333.333...


def read(
    path: str | os.PathLike[str],
    fs: float | None = None,
    abdominal: Leads | None = None,
    thoracic: Leads | None = None,
    *,
    reference: str | os.PathLike[str] | None = None,
    reference_unit: Literal["samples", "s", "ms"] | None = None,
    reference_heart: Literal["fetal", "maternal"] | None = None,
    variable: str | None = None,
    time_column: str | int | None = None,
    time_unit: Literal["s", "ms", "us", "ns"] | None = None,
    leads_in_rows: bool | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
) -> Recording:
    """Read a WFDB, EDF, BDF, text, MATLAB or NumPy recording, with its reference beats.

    WFDB, EDF and BDF samples stay on disk until a window of them is needed. The keyword options
    are for files that leave something open; an error names the one that settles it.

    Args:
        path: A file, a record without its suffix, or a folder that holds one record.
        fs: Sampling rate in Hz, for a file that has neither a rate nor a time column.
        abdominal: Abdominal leads, by name or 0-based index. By default the names decide.
        thoracic: Chest leads, likewise. An empty list means none.
        reference: Reference beats: a WFDB annotation file or a text list. By default they are
            looked for beside the record and inside it.
        reference_unit: What a text list of beats counts in.
        reference_heart: Whose beats a reference marks, if its name does not say.
        variable: The array to read from a MAT or NPZ file.
        time_column: The time column of a table, by name or 0-based index, or "none".
        time_unit: The unit of the time column.
        leads_in_rows: Whether each row of a table is a lead. By default time runs along the
            longer side.
        encoding: The encoding of a text file, such as "cp1251".
        decimal: The decimal mark of a text table.

    Raises:
        InputError: The file is missing, damaged or ambiguous, or an option contradicts it.
    """
    _check_choice("--reference-unit", reference_unit, ("samples", "s", "ms"))
    _check_choice("--reference-heart", reference_heart, (FETAL, MATERNAL))
    _check_choice("--time-unit", time_unit, ("s", "ms", "us", "ns"))
    _check_choice("--decimal", decimal, (".", ","))
    fs = None if fs is None else checked_fs(fs)
    options = Options(fs, variable, time_column, time_unit, leads_in_rows, encoding, decimal)
    main = _only_record(path)
    try:
        contents = _open(main.absolute(), options)
        recording = _with_roles(contents, abdominal, thoracic)
        given = None if reference is None else Path(reference).absolute()
        return with_references(recording, contents, given, reference_unit, reference_heart)
    except InputError as error:
        raise InputError(_printable(f"{main}: {error}")) from error
    except OSError as error:
        raise InputError(f"cannot read {error.filename or main}: {error.strerror}") from error


def _printable(text: str) -> str:
    """Text from a damaged file may hold line breaks and terminal codes."""
    return "".join(character if character.isprintable() else " " for character in text).strip()


def _check_choice(flag: str, value: str | None, choices: tuple[str, ...]) -> None:
    if value is not None and value not in choices:
        raise InputError(f"{flag} must be one of {', '.join(map(repr, choices))}; got {value!r}")


def _only_record(path: str | os.PathLike[str]) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected a path, got {type(path).__name__}")
    records = find_records(path)
    if len(records) > 1:
        raise InputError(f"{path} holds {len(records)} records: give one, such as {records[0]}")
    return records[0]


def _open(path: Path, options: Options) -> Contents:
    if path.stat().st_size == 0:
        raise InputError("the file is empty")
    contents = reader_for(path, options)(path, options)
    if options.fs and not math.isclose(options.fs, contents.fs, rel_tol=_FS_TOLERANCE):
        raise InputError(
            f"--fs {options.fs:g} contradicts the file's own rate of {contents.fs:g} Hz: "
            "leave --fs out"
        )
    check_size(contents.source.n_samples, len(contents.names), contents.fs)
    return contents


def _with_roles(contents: Contents, abdominal: Leads | None, thoracic: Leads | None) -> Recording:
    names = tuple(
        _printable(name) or f"lead{column + 1}" for column, name in enumerate(contents.names)
    )
    roles = [
        Role.OTHER if column in contents.not_ecg else role_of(name, unit)
        for column, (name, unit) in enumerate(zip(names, contents.units, strict=True))
    ]
    belly, chest = assign_roles(names, roles, abdominal, thoracic)
    for column in (*belly, *chest):
        if roles[column] is Role.SCALP:
            raise InputError(f"{names[column]} is a scalp lead, which is never an input")
    return Recording(
        name=contents.files[0].stem,
        fs=contents.fs,
        source=contents.source,
        lead_names=names,
        units=tuple(map(_printable, contents.units)),
        abdominal=belly,
        thoracic=chest,
        files=contents.files,
        warnings=contents.warnings,
    )
