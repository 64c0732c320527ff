"""The report on a comparison: learned against Ic4FECG, record by record."""

import os
from dataclasses import dataclass

from fecgnet.comparison import DEFAULT_METHODS, Comparison, RecordTrials, Trial
from fecgnet.report.page import write_page

RATE_GAP_BPM = 5.0
BEAT_GAP_POINTS = 10.0  # Of F1 against the reference, or short of full agreement.


@dataclass(frozen=True)
class Duel:
    """Two trials that are set side by side, the learned one first."""

    title: str
    names: tuple[str, str]
    labels: tuple[str, str]


@dataclass(frozen=True)
class Row:
    """One record. `gap` orders the rows, and `reasons` is empty if there is no disagreement."""

    record: RecordTrials
    gap: float
    reasons: list[str]


METHODS = Duel("Whole methods", DEFAULT_METHODS, DEFAULT_METHODS)
# With Pan-Tompkins, because Ic4FECG judges a component by that detector's beats.
SELECTORS = Duel(
    "Selectors", ("classifier+pan-tompkins", "ic4fecg+pan-tompkins"), ("CNN classifier", "Ic4FECG")
)


def write_comparison_report(path: str | os.PathLike[str], comparison: Comparison) -> None:
    """Write one HTML file that shows a comparison, with the widest disagreements first.

    Raises:
        InputError: The file cannot be written.
    """
    duels = [METHODS] * (set(METHODS.names) <= set(comparison.methods)) + [SELECTORS]
    rows = [_row(record, duels, comparison.methods[0]) for record in comparison.records]
    write_page(
        path,
        "comparison.html",
        comparison=comparison,
        duels=duels,
        rows=sorted(rows, key=lambda row: (not row.reasons, bool(row.record.error), -row.gap)),
        rate_gap_bpm=RATE_GAP_BPM,
        beat_gap_points=BEAT_GAP_POINTS,
    )


def _row(record: RecordTrials, duels: list[Duel], first_method: str) -> Row:
    if record.error is not None:
        return Row(record, 0, [f"Failed: {record.error}"])
    gaps, reasons = [], []
    for duel in duels:
        ours, theirs = (record[name] for name in duel.names)
        gap, reason = _disagreement(ours, theirs, duel, first_method)
        gaps.append(gap)
        reasons += [f"{duel.title}: {reason}."] * bool(reason)
    return Row(record, sum(gaps), reasons)


def _disagreement(ours: Trial, theirs: Trial, duel: Duel, first_method: str) -> tuple[float, str]:
    """How far apart two trials are, in points or bpm, and in words if that is far."""
    if ours.error or theirs.error:
        return 100, f"{duel.labels[not ours.error]} failed"
    if ours.fhr_bpm is None and theirs.fhr_bpm is None:
        return 0, ""
    if ours.fhr_bpm is None or theirs.fhr_bpm is None:
        return 100, f"only {duel.labels[ours.fhr_bpm is None]} gave a rate"
    rate_gap = abs(ours.fhr_bpm - theirs.fhr_bpm)
    beat_gap, beat_reason = 0.0, ""
    if ours.f1 is not None and theirs.f1 is not None:
        beat_gap = abs(ours.f1 - theirs.f1)
        beat_reason = f"F1 is {beat_gap:.0f} points higher for {duel.labels[theirs.f1 > ours.f1]}"
    elif first_method in duel.names:  # Agreement is only known with the first method.
        beat_gap = 100 - min(ours.agreement or 0, theirs.agreement or 0)
        beat_reason = f"beats agree to {100 - beat_gap:.0f}%"
    reasons = [beat_reason] * (beat_gap > BEAT_GAP_POINTS)
    reasons += [f"rates are {rate_gap:.0f} bpm apart"] * (rate_gap > RATE_GAP_BPM)
    return max(beat_gap, rate_gap), ", and ".join(reasons)
