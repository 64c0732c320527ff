"""A recording: its samples, what its leads are, and any reference beats."""

from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from classical.arrays import Floats, Indices
from fecgnet.errors import InputError


class SampleSource(Protocol):
    """Samples that can be read by the window, so that a day's recording need not fit in memory."""

    @property
    def n_samples(self) -> int:
        """Samples per lead."""

    def read(self, start: int, stop: int) -> Floats:
        """Return ``(stop - start, leads)`` in physical units, with NaN for missing samples."""


@dataclass(frozen=True, eq=False)
class ArraySource:
    """Samples held in memory, as ``(samples, leads)``."""

    array: Floats

    @property
    def n_samples(self) -> int:
        return len(self.array)

    def read(self, start: int, stop: int) -> Floats:
        return self.array[start:stop]


@dataclass(frozen=True, eq=False)
class Recording:
    """Leads sampled at one rate. Make one with `fecgnet.read` or `Recording.from_array`.

    Attributes:
        name: The record's name, used in outputs.
        fs: Sampling rate in Hz.
        source: Where the samples come from; see `signals` and `window`.
        lead_names: One name for each column.
        units: One unit for each column, "" if unknown.
        abdominal: Columns recorded on the abdomen.
        thoracic: Columns recorded on the chest. Columns in neither role are never an input.
        fetal_reference: Annotated fetal beats as sample indices, if there are any.
        maternal_reference: Annotated maternal beats as sample indices, if there are any.
        files: Every file that belongs to the record, its main file first.
        warnings: What the reader had to work around.
    """

    name: str
    fs: float
    source: SampleSource
    lead_names: tuple[str, ...]
    units: tuple[str, ...]
    abdominal: tuple[int, ...]
    thoracic: tuple[int, ...] = ()
    fetal_reference: Indices | None = None
    maternal_reference: Indices | None = None
    files: tuple[Path, ...] = ()
    warnings: tuple[str, ...] = ()

    @classmethod
    def from_array(cls, array: ArrayLike, fs: float, name: str = "array") -> "Recording":
        """Wrap ``(samples, leads)`` or ``(samples,)``, taking every lead as abdominal."""
        samples = np.asarray(array, dtype=np.float64)
        if samples.ndim == 1:
            samples = samples[:, None]
        if samples.ndim != 2:
            raise InputError(f"expected (samples, leads) or (samples,), got shape {samples.shape}")
        leads = range(samples.shape[1])
        names = tuple(f"lead{lead + 1}" for lead in leads)
        return cls(name, float(fs), ArraySource(samples), names, ("",) * len(names), tuple(leads))

    @property
    def n_samples(self) -> int:
        """Samples per lead."""
        return self.source.n_samples

    @property
    def duration_s(self) -> float:
        """Length in seconds."""
        return self.n_samples / self.fs

    @property
    def signals(self) -> Floats:
        """Every sample, as ``(samples, leads)``. For long recordings prefer `window`."""
        return self.window(0, self.n_samples)

    def window(self, start: int, stop: int) -> Floats:
        """Samples `start` to `stop` as ``(samples, leads)``, with NaN where they are missing."""
        return self.source.read(max(start, 0), min(stop, self.n_samples))
