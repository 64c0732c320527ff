"""The volume conductor: a cylinder with electrodes on it, in metres.

x runs to the mother's left, y to her front and z to her head. The navel is at z = 0.
"""

import numpy as np

from classical.arrays import Floats

RADIUS_M = 0.15
N_ABDOMINAL = 32
N_ELECTRODES = 34
PAPER_ELECTRODES = (1, 8, 11, 14, 19, 22, 25, 32)  # Andreotti et al., Figure 1.
MATERNAL_HEART_M = np.array([0.03, 0.03, 0.33])


def _on_skin(degrees_from_front: float, z_m: float) -> list[float]:
    angle = np.radians(degrees_from_front)
    return [RADIUS_M * np.sin(angle), RADIUS_M * np.cos(angle), z_m]


_ROWS_M = (0.09, 0.03, -0.03, -0.09)
_COLUMNS_DEGREES = np.linspace(-75, 75, 8)
ELECTRODES_M = np.array(
    [_on_skin(degrees, z_m) for z_m in _ROWS_M for degrees in _COLUMNS_DEGREES]
    + [_on_skin(-20, 0.38), _on_skin(55, 0.29)]
)
# The chest leads have their own return electrode: one on the lower back would bring the fetus in.
_RETURNS_M = np.array([_on_skin(180, 0.0), _on_skin(180, 0.36)])
_RETURN_OF = (np.arange(N_ELECTRODES) >= N_ABDOMINAL).astype(int)


def potentials(positions_m: Floats, moments: Floats) -> Floats:
    """What each of the 34 leads sees of dipoles in a uniform medium, up to one common factor.

    Takes two arrays of ``(..., 3)`` and returns ``(..., 34)``.
    """
    offsets = np.concatenate([ELECTRODES_M, _RETURNS_M]) - positions_m[..., None, :]
    squared = np.einsum("...ej,...ej->...e", offsets, offsets)
    field = np.einsum("...ej,...j->...e", offsets, moments) / (squared * np.sqrt(squared))
    return field[..., :N_ELECTRODES] - field[..., N_ELECTRODES + _RETURN_OF]


def point_inside(
    rng: np.random.Generator,
    radius_m: tuple[float, float],
    degrees_from_front: tuple[float, float],
    z_m: tuple[float, float],
) -> Floats:
    """A random point within the given ranges of the cylinder's coordinates."""
    x, y, z = _on_skin(rng.uniform(*degrees_from_front), rng.uniform(*z_m))
    depth = rng.uniform(*radius_m) / RADIUS_M
    return np.array([depth * x, depth * y, z])
