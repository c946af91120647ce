"""Turns a recording into a spectrum of pulse areas."""

from itertools import chain

import numpy as np

from pmtbench.calib.errors import InputError
from pmtbench.calib.readers.charges import bin_charges, check_event_count
from pmtbench.calib.readers.reading import SINGLE_WAVEFORM, Reading, Recording
from pmtbench.calib.waveforms import Gate, Waveforms, find_gate, gate_of

_SURVEY_BYTES = 64_000_000  # The mean pulse is taken from this much of a file's start.


def integrate(recording: Recording, gate: Gate | None) -> Reading:
    pieces = iter(recording)
    survey: list[Waveforms] = []
    for piece in pieces:
        survey.append(piece)
        if sum(each.samples.nbytes for each in survey) > _SURVEY_BYTES:
            break
    first = survey[0]
    gate = gate or find_gate(survey) or gate_of(first, slice(0, first.points))
    areas, events = [], 0
    for piece in chain(survey, pieces):
        check_event_count(events := events + len(piece))
        areas.append(piece.areas(gate, piece.baselines(gate)))
    if events == 1:
        raise InputError(SINGLE_WAVEFORM)
    return Reading(bin_charges(np.concatenate(areas), first.area_unit), recording.taken_at, gate)
