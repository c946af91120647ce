"""Turns a recording into a spectrum of pulse areas."""

from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np

from pmtbench.calib.errors import InputError
from pmtbench.calib.readers.charges import bin_pieces
from pmtbench.calib.readers.reading import SINGLE_WAVEFORM, Reading, Recording
from pmtbench.calib.spectrum import Floats
from pmtbench.calib.waveforms import Gate, Waveforms, find_gate, gate_of

_SURVEY_BYTES = 48_000_000  # The mean pulse is taken from this much of a file's start.


def integrate(recording: Recording, gate: Gate | None) -> Reading:
    pieces = iter(recording)
    survey = list(_start_of(pieces))
    first = survey[0]
    if len(survey) == len(first) == 1 and first.samples.nbytes <= _SURVEY_BYTES:
        raise InputError(SINGLE_WAVEFORM)
    found = gate or find_gate(survey)
    gate = found or gate_of(first, slice(0, first.points))
    level, zero = _common_level(survey, gate)

    def areas() -> Iterator[Floats]:
        for piece in chain(survey, pieces):
            own = piece.baselines(gate)
            yield piece.areas(gate, level if own is None else own)

    spectrum = bin_pieces(areas(), first.area_unit)
    where = f"--gate {gate[0]:.6g}:{gate[1]:.6g} ({first.time_unit})"
    read_as = (
        f"{recording.read_as}: {spectrum.events:,.0f} waveforms of {first.points:,} samples, "
        f"integrated {f'with {where}' if found else 'whole, as no pulse shows,'} against {zero}"
    )
    return Reading(spectrum, read_as, recording.taken_at, gate, tuple(recording.warnings))


def _start_of(pieces: Iterator[Waveforms]) -> Iterator[Waveforms]:
    size = 0
    for piece in pieces:
        yield piece
        extra = 0 if piece.widths_ns is None else piece.widths_ns.nbytes
        if (size := size + piece.samples.nbytes + extra) > _SURVEY_BYTES:
            return


def _common_level(survey: Sequence[Waveforms], gate: Gate) -> tuple[float | None, str]:
    """What stands in where too few samples precede the gate for each event's own baseline."""
    first = survey[0]
    before = first.window(gate).start
    if first.baselines(gate) is not None:
        return None, "each one's baseline"
    if first.volts_per_step is not None:
        return None, "0 V"
    if not before:
        return None, "a level of 0"
    means = np.concatenate([each.samples[:, :before].mean(axis=1, dtype=float) for each in survey])
    return float(means.mean()), "the run's mean baseline"
