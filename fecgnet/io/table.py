"""From columns of numbers to a recording's contents: which is time, and which are leads."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from classical.arrays import Floats
from fecgnet.errors import InputError
from fecgnet.io.contents import Contents, Options
from fecgnet.io.gaps import with_gaps
from fecgnet.io.headings import SECONDS_PER_UNIT, seconds_per, time_unit_of
from fecgnet.io.roles import Role, camel_words_of, column_of, role_of, words_of
from fecgnet.io.timing import Timing, counter_timing, stamp_timing, unwrap_clock
from fecgnet.recording import MAX_LEADS, MAX_VALUES_IN_MEMORY, ArraySource, checked_fs

TIME_WORDS = (
    r"t|tm|ts|time\w*|\w+time|elapsed|clock|epoch|\w*zeit\w*|temps|tiempo|tempo|tijd|tid|aika"
    r"|cz?as|heure|hora|время"
)
INDEX_WORDS = r"n|i|no|nr|num|number|id|idx|ind(ex|ice)|row|samples?|sample(index|number)|unnamed"
_MIN_MONOTONIC_SHARE = 0.98
_MAX_MARKER_LEVELS = 3


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of numbers from a text, MAT or NumPy file.

    Attributes:
        values: ``(rows, columns)``; a column of text is all NaN.
        names: One for each column, "" where the file gives none. Likewise `units`.
        fs: The sampling rate, if the file states one.
        clocks: Columns that were clock times, now in seconds.
        texts: Columns that were text.
    """

    values: Floats
    names: tuple[str, ...]
    units: tuple[str, ...]
    fs: float | None = None
    clocks: tuple[int, ...] = ()
    texts: tuple[int, ...] = ()
    warnings: tuple[str, ...] = ()


def check_in_memory(n_values: int) -> None:
    """Raise `InputError` if that many values may not be held in memory."""
    if n_values > MAX_VALUES_IN_MEMORY:
        raise InputError(
            f"more than the limit of {MAX_VALUES_IN_MEMORY} values for this format: "
            "convert it to EDF or WFDB, which are read by the window"
        )


def check_width(n_columns: int) -> None:
    """Raise `InputError` if there are more columns than there can be leads."""
    if n_columns > MAX_LEADS:
        raise InputError(
            f"{n_columns} columns are above the limit of {MAX_LEADS} leads; "
            "if each row is a lead, say so with --leads-in-rows"
        )


def table_contents(path: Path, table: Table, options: Options) -> Contents:
    """Take the rate and the gaps from a table's time column, and keep the rest as leads."""
    if len(table.values) < 2:
        raise InputError("there are no samples, or only one")
    axes = _axis_columns(table)
    time = _time_column(table, axes, options)
    timing = _timing(table, time, options)
    if table.fs and not math.isclose(table.fs, timing.fs, rel_tol=0.01):
        raise InputError(
            f"the stated rate of {table.fs:g} Hz contradicts the time column's {timing.fs:g} Hz: "
            "correct one of them, or give --time-column none"
        )
    leads = [
        column
        for column, name in enumerate(table.names)
        if column not in (time, *axes, *table.texts)
        and (name or not np.isnan(table.values[:, column]).all())
    ]
    if not leads:
        raise InputError("there is no column of samples")
    values = table.values[timing.rows][:, leads]
    source, gap_warnings = with_gaps(
        ArraySource(values), len(leads), timing.fs, timing.gaps_before, timing.gap_lengths
    )
    names = tuple(table.names[column] for column in leads)
    units = tuple(table.units[column] for column in leads)
    not_ecg = _not_ecg_columns(values, names)
    warnings = tuple(
        f"{names[column] or f'lead{column + 1}'} holds markers or annotations, and is not an input"
        for column in not_ecg
    )
    warnings += tuple(
        f"{table.names[column]} holds text, and is not read"
        for column in table.texts
        if role_of(table.names[column]) in (Role.ABDOMINAL, Role.THORACIC, Role.ECG)
    )
    warnings = table.warnings + timing.warnings + gap_warnings + warnings
    return Contents(source, timing.fs, names, units, (path,), warnings, not_ecg)


def _axis_columns(table: Table) -> list[int]:
    """Columns that count time or rows, the likeliest time column first."""
    ranks = {}
    for column, name in enumerate(table.names):
        values = table.values[:, column]
        if column in table.texts or np.isnan(values).all():
            continue
        if _is_named_time(name, table.units[column]) or column in table.clocks:
            rank = 0
        elif _is_named_index(name) and _counts_rows(values):
            rank = 3
        elif role_of(name) is Role.UNKNOWN and _only_advances(values):
            rank = 2 if _counts_rows(values) else 1
        else:
            continue
        # Of two time columns, the finer one changes more often.
        ranks[column] = (rank, -np.count_nonzero(np.diff(values)), column not in table.clocks)
    return sorted(ranks, key=ranks.__getitem__)


def _is_named_time(name: str, unit: str) -> bool:
    words = words_of(name)
    if role_of(name) not in (Role.UNKNOWN, Role.OTHER) or re.fullmatch(r"(?i)[st]\W?\d+", name):
        return False  # "T1" and "S1" are electrodes
    is_time = any(re.fullmatch(TIME_WORDS, word) for word in words)
    return is_time or bool(seconds_per(unit) or time_unit_of(name))


def _is_named_index(name: str) -> bool:
    return all(re.fullmatch(INDEX_WORDS, word) for word in words_of(name))


def _counts_rows(values: Floats) -> bool:
    return bool(np.mean(np.diff(values) == 1) > 0.75)


def _only_advances(values: Floats) -> bool:
    """An ECG goes up and down. A column that keeps going one way is an axis."""
    present = values[np.isfinite(values)]
    moves = np.sign(np.diff(present))
    moves = moves[moves != 0]
    if len(moves) <= _MAX_MARKER_LEVELS:
        return False
    return bool(abs(moves.mean()) > 2 * _MIN_MONOTONIC_SHARE - 1)


def _time_column(table: Table, axes: list[int], options: Options) -> int | None:
    if options.time_column is None:
        return axes[0] if axes else None
    if str(options.time_column).casefold() == "none":
        return None
    return column_of(options.time_column, table.names, "--time-column")


def _timing(table: Table, column: int | None, options: Options) -> Timing:
    fs = table.fs or options.fs
    if column is None:
        if fs is None:
            raise InputError("the file has no sampling rate and no time column: give --fs in Hz")
        return Timing(checked_fs(fs))
    stamps, name = table.values[:, column], table.names[column]
    if column in table.clocks:
        return stamp_timing(unwrap_clock(stamps), 1.0, fs)
    unit_s = seconds_per(table.units[column]) or _unit_in_name(name)
    if options.time_unit:
        unit_s = SECONDS_PER_UNIT[options.time_unit]
    if unit_s is None and _counts_rows(stamps):
        if fs is None:
            raise InputError(
                f"column {name or column!r} counts in steps of 1, which could be samples or "
                "milliseconds: give --fs in Hz, or --time-unit"
            )
        return counter_timing(stamps, checked_fs(fs))
    return stamp_timing(stamps, unit_s, fs)


def _unit_in_name(name: str) -> float | None:
    return next(filter(None, map(seconds_per, words_of(name) + camel_words_of(name))), None)


def _not_ecg_columns(values: Floats, names: tuple[str, ...]) -> tuple[int, ...]:
    """Columns that no name speaks for, and whose samples cannot be an ECG."""
    columns = tuple(
        column
        for column, name in enumerate(names)
        if role_of(name) is Role.UNKNOWN and _holds_codes(values[:, column])
    )
    return columns if len(columns) < len(names) else ()


def _holds_codes(samples: Floats) -> bool:
    """Whether samples are a marker's few levels, or EDF+ annotation text exported as a signal."""
    samples = samples[np.isfinite(samples)]
    if not len(samples) or (samples != np.rint(samples)).any() or np.abs(samples).max() >= 2**15:
        return False
    if 1 < len(np.unique(samples)) <= _MAX_MARKER_LEVELS:
        return True
    text = samples.astype("<i2").tobytes()
    has_time_stamp = b"\x14\x14" in text
    return has_time_stamp and not re.search(rb"[\x01-\x08\x0e-\x13\x16-\x1f]", text)
