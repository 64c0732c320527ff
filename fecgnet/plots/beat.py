"""The average fetal beat."""

from math import ceil
from typing import TYPE_CHECKING

import numpy as np

from fecgnet.plots import excerpts, style
from fecgnet.recording import Recording
from fecgnet.result import Result
from fecgnet.waveform import AverageBeat, average_beat

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

NO_BEAT = "There are too few regular, trusted beats to average."
MAX_PANELS = 8
PANELS_ACROSS = 4


def plot_average_beat(
    recording: Recording, result: Result, *, span_s: tuple[float, float] | None = None
) -> "Figure":
    """The average fetal beat in up to eight leads, the clearest, with two standard errors shaded.

    `span_s` is as in `fecgnet.waveform.average_beat`. For a second fetus, pass `result.twin`.
    """
    beat = average_beat(recording, result, span_s=span_s)
    if beat is None:
        figure = style.new_figure(1.5)
        style.say_empty(figure.add_subplot(), NO_BEAT)
        return figure
    return beat_figure(beat, style.FETUS)


def beat_figure(beat: AverageBeat, heart: style.Heart) -> "Figure":
    """One panel for each of the clearest leads. Leads with one unit share one scale."""
    shown = sorted(excerpts.clarity_order(beat)[:MAX_PANELS])
    n_rows = ceil(len(shown) / PANELS_ACROSS)
    figure = style.new_figure(2.4 * n_rows)
    first_with_unit: dict[str, Axes] = {}
    for number, lead in enumerate(shown, start=1):
        unit = beat.units[lead]
        axes = figure.add_subplot(n_rows, PANELS_ACROSS, number, sharey=first_with_unit.get(unit))
        first_with_unit.setdefault(unit, axes)
        draw_beat(axes, beat, lead, heart)
        style.heading(axes, style.literal(beat.lead_names[lead]))
    return figure


def draw_beat(axes: "Axes", beat: AverageBeat, lead: int, heart: style.Heart) -> None:
    """Draw one lead's average, by its position among the beat's leads."""
    times_ms, signal = 1000 * beat.times_s, beat.signals[:, lead]
    if np.isnan(signal).all():
        axes.text(0.5, 0.5, "no signal", color=style.MUTED, ha="center", transform=axes.transAxes)
    error = 2 * beat.standard_error[lead]
    axes.fill_between(times_ms, signal - error, signal + error, color=heart.colour, alpha=0.2, lw=0)
    axes.plot(times_ms, signal, color=heart.colour, linewidth=1.3)
    axes.set(xlim=(times_ms[0], times_ms[-1]), axisbelow=True)
    axes.grid(color=style.FAINT)
    style.tidy(axes, "Time from the beat (ms)", style.literal(beat.units[lead]) or "Input's unit")
