"""Gains as the commands' tables show them, with digits that follow the error."""

from pmtbench.calib.notation import measured
from pmtbench.service.schemas.gains import Gain


def charge(gain: Gain | None) -> str | None:
    """The gain or, for a tube that follows that, the peak."""
    if gain and gain.gain is not None:
        return measured(gain.gain, gain.gain_error, gain.unit, gain.gain_systematic)
    if gain and gain.quantity == "peak_charge" and gain.peak_charge is not None:
        return f"peak {measured(gain.peak_charge, gain.peak_charge_error, gain.unit)}"
    return None


def electrons(gain: Gain) -> str | None:
    errors = gain.gain_electrons_error, None, gain.gain_electrons_systematic
    return None if gain.gain_electrons is None else measured(gain.gain_electrons, *errors)


def weighted(gain: Gain) -> str | None:
    value = gain.weighted_gain
    return None if value is None else measured(value, gain.weighted_gain_error)


def change(percent: float | None) -> str | None:
    return None if percent is None else f"{percent:+.1f} %"
