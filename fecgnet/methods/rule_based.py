"""Detecting beats and selecting a component by rule, with no model."""

from typing import TYPE_CHECKING

import numpy as np

from classical.arrays import Floats
from classical.ic4fecg import ic4fecg_index
from classical.pan_tompkins import detect_fetal
from fecgnet.stages import Beats, Components

if TYPE_CHECKING:
    from fecgnet.inference import Models


def pan_tompkins_beats_s(components: Components) -> list[Floats]:
    """The fetal Pan-Tompkins detector's beats in each component."""
    return [detect_fetal(signal, components.fs) / components.fs for signal in components.signals]


def select_by_ic4fecg(components: Components, models: "Models") -> Beats:
    """Run Pan-Tompkins on each component, and keep the one with the lowest Ic4FECG."""
    beats_s = pan_tompkins_beats_s(components)
    indices = [ic4fecg_index(times_s) for times_s in beats_s]
    if not np.isfinite(indices).any():
        return Beats(np.empty(0))
    chosen = int(np.argmin(indices))
    return Beats(beats_s[chosen], chosen=chosen)
