"""Gain calibration of photomultiplier tubes from low-light charge spectra."""

from pmtbench.calib.bright import count_photoelectrons
from pmtbench.calib.curves import fit_curves, response_table
from pmtbench.calib.errors import InputError, PmtbenchError
from pmtbench.calib.fitting.joint import fit_joint
from pmtbench.calib.fitting.single import fit
from pmtbench.calib.models import Response, variable
from pmtbench.calib.occupancy import occupancy
from pmtbench.calib.peak import fit_peak
from pmtbench.calib.readers import read_spectrum
from pmtbench.calib.result import FitResult
from pmtbench.calib.spectrum import Spectrum
from pmtbench.calib.waveforms import Waveforms

__all__ = [
    "FitResult",
    "InputError",
    "PmtbenchError",
    "Response",
    "Spectrum",
    "Waveforms",
    "count_photoelectrons",
    "fit",
    "fit_curves",
    "fit_joint",
    "fit_peak",
    "occupancy",
    "read_spectrum",
    "response_table",
    "variable",
]
