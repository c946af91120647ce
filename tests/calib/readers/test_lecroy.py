import tracemalloc
from datetime import datetime

import numpy as np
import pytest

from pmtbench.calib.errors import InputError
from pmtbench.calib.readers import parse_gate, read_file, read_spectrum
from pmtbench.calib.readers.trc import decode_histogram, decode_waveforms
from tests.calib.readers.samples import (
    CENTRES,
    CHARGES,
    COUNTS,
    EDGES,
    lecroy_text,
    mean_of,
    pulses,
    trc,
)

TAKEN_AT = datetime.fromisoformat("2022-01-17 23:20:52")
EXPORT = lecroy_text(-CENTRES[::-1] * 1e-9, COUNTS[::-1])
TIMES, VOLTS = pulses(CHARGES[:400])
STEPS = np.rint((VOLTS + 0.02) / 1e-5).astype(np.int16)
SEQUENCE = trc(STEPS, start=TIMES[0], interval=2e-9, gain=1e-5, offset=0.02)


def histogram_trc(raw, **fields):
    return trc(raw, start=-0.05e-9, interval=1e-11, record=2, **fields)


@pytest.mark.parametrize("delimiter", [",", ";", " ", "\t"])
@pytest.mark.parametrize("kind", ["Waveform", "Histogram"])
def test_a_text_histogram_is_in_volt_seconds(saved, delimiter, kind):
    reading = read_file(saved(EXPORT.replace("Waveform", kind).replace(",", delimiter)))
    assert reading.spectrum.counts.tolist() == COUNTS[::-1].tolist()
    assert reading.spectrum.edges * 1e9 == pytest.approx(-EDGES[::-1], abs=1e-9)
    assert (reading.spectrum.unit, reading.taken_at, reading.gate) == ("Vs", TAKEN_AT, None)


@pytest.mark.parametrize("order", "<>")
def test_a_binary_histogram_is_scaled_and_limited_to_its_valid_bins(saved, order):
    raw = (COUNTS - 1000).astype(np.int16)
    reading = read_file(saved(histogram_trc(raw, gain=2, offset=-2000, order=order, valid=(0, 49))))
    assert reading.spectrum.counts.tolist() == [*(2 * COUNTS[:50]), *[0] * 10]
    assert reading.spectrum.edges * 1e9 == pytest.approx(EDGES, abs=1e-7)
    assert reading.spectrum.unit == "Vs"
    assert reading.taken_at == TAKEN_AT.replace(microsecond=500_000)


@pytest.mark.parametrize("gate", [None, (50, 90)])
@pytest.mark.parametrize("form", ["binary", "text"])
def test_a_sequence_gives_the_areas_of_its_pulses(saved, form, gate):
    text = form == "text" and lecroy_text(np.tile(TIMES, 400), VOLTS.ravel(), segments=400)
    reading = read_file(saved(text or SEQUENCE), gate=gate, unit="nVs")
    spectrum = reading.spectrum
    assert spectrum.events == 400
    assert -mean_of(spectrum) == pytest.approx(CHARGES[:400].mean(), rel=0.01)
    spread = np.average((spectrum.centres - mean_of(spectrum)) ** 2, weights=spectrum.counts)
    assert spread == pytest.approx(CHARGES[:400].var(), rel=0.02)  # The wander is gone.
    assert 45 < reading.gate[0] < 60 < 80 < reading.gate[1] < 100


def test_the_gate_that_was_found_can_be_given_again(saved):
    found = read_file(saved(SEQUENCE))
    again = read_spectrum(saved(SEQUENCE), gate=found.gate)
    assert again.edges.tolist() == found.spectrum.edges.tolist()


def test_a_gate_is_two_rising_times_within_the_waveforms(saved):
    assert parse_gate("-10:42.5") == (-10, 42.5)
    for text in ("40", "140:40", "a:b", "nan:1", "0:inf"):
        with pytest.raises(InputError, match="START:STOP"):
            parse_gate(text)
    for gate in ((150, 900), (40e-9, 140e-9), (90, 50)):
        with pytest.raises(InputError, match="run from -100 to 198 ns"):
            read_spectrum(saved(SEQUENCE), gate=gate)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lecroy_text(TIMES, VOLTS[0]), "single waveform"),
        (trc(STEPS[0], start=0, interval=1e-9), "single waveform"),
        (EXPORT[: EXPORT.index("\n", 600)], "cut short: its header announces 60 rows"),
        (SEQUENCE[:-1], "cut short: it declares"),
        (SEQUENCE[:100], "cut short inside its descriptor"),
        (histogram_trc((COUNTS * 4).astype(np.int16)), "overflowed the file's 16-bit"),
        (histogram_trc((COUNTS * 4).clip(0, 32767).astype(np.int16)), "overflowed"),
    ],
    ids=lambda value: value if len(value) < 50 else "",
)
def test_what_is_no_spectrum_is_refused_as_such(saved, content, message):
    with pytest.raises(InputError, match=message):
        read_spectrum(saved(content))


def test_a_block_from_the_wire_decodes_as_its_file_does():
    block = decode_waveforms(b"ALL," + SEQUENCE + b"\n")
    assert block.values() == pytest.approx(VOLTS, abs=1e-5)
    assert block.times()[3] == pytest.approx(TIMES * 1e9)
    with pytest.raises(InputError, match="not a histogram"):
        decode_histogram(SEQUENCE)


def test_long_segments_need_little_more_memory_than_they_hold(saved):
    samples = np.zeros((2, 6_000_000), np.int8)
    samples[:, 4_000_000:4_000_500] = [[-50], [-20]]
    path = saved(trc(samples, start=0, interval=1e-9))
    tracemalloc.start()
    reading = read_file(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * samples.nbytes
    assert mean_of(reading.spectrum) == pytest.approx(-35 * 500e-9, rel=0.02)
