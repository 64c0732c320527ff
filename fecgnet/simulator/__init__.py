"""Simulated abdominal ECG with known beats: dipole hearts and noise in a volume conductor."""

from fecgnet.simulator.mixture import simulate
from fecgnet.simulator.parameters import CASES, MATERNAL_SNRS_DB, Parameters
from fecgnet.simulator.simulation import Simulation
from fecgnet.simulator.torso import PAPER_ELECTRODES

__all__ = ["CASES", "MATERNAL_SNRS_DB", "PAPER_ELECTRODES", "Parameters", "Simulation", "simulate"]
