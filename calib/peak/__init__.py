"""The single-photoelectron peak of a spectrum whose pedestal is cut, distorted or absent."""

from pmtbench.calib.peak.estimate import fit_peak

__all__ = ["fit_peak"]
