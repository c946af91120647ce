"""Files from other laboratories and real scopes."""

import numpy as np
import pytest

from pmtbench.calib import fit
from pmtbench.calib.errors import InputError
from pmtbench.calib.readers import read_file, read_spectrum, read_waveforms
from pmtbench.calib.readers.text import decode, parse_table
from pmtbench.calib.readers.trc import decode_waveforms
from tests.calib.readers.samples import mean_of


@pytest.mark.parametrize(
    ("name", "events", "unit"),
    [
        ("published/r1408-a.csv", 273_364, "nVs"),
        ("published/r1408-c.csv", 322_594, "nVs"),
        ("published/r7081-a.csv", 191_376, "nVs"),
        ("published/r7081-c.csv", 207_791, "nVs"),
        ("calin/resultsSignal090620181500_585.txt", 30_069, None),
        ("calin/resultsPedestal090620181500_585.txt", 13_026, None),
        ("calin/karkar_data.dat", 60_000, None),
        ("uzh/areas_on.npy", 500_000, None),
        ("uzh/areas_off.npy", 500_000, None),
        ("icarus/Result_run213_charge.root:ChargeDir/hLowQ_run213_board0_ch7", 16_000, "pC"),
        ("icarus/Result_run217_charge.root:ChargeDir/hLowQ_run217_board0_ch7", 16_299, "pC"),
        ("nagoya/turn15_CH1.root:signal", 39_832, "mVns"),
        ("nagoya/turn15_CH1.root:noise", 39_845, "mVns"),
        ("milliqan/r7725_areas.root:hs", 400_000, "pVs"),
        ("milliqan/r7725_areas.root:hb", 200_000, None),
        ("watchman/PMT_NB0081_HV1900.root", 1_197_676, "mVns"),
        ("casteer/pmt_ctrl5p0_led_thresh_charge.txt", 114_317, None),
    ],
)
def test_a_spectrum_has_all_its_events_in_even_bins(reference_data, name, events, unit):
    spectrum = read_spectrum(reference_data / "spectra" / name)
    assert (spectrum.events, spectrum.unit) == (events, unit)
    assert not (spectrum.counts % 1).any()
    assert np.diff(spectrum.edges) == pytest.approx(np.diff(spectrum.edges)[0], rel=1e-9)


def test_whole_charges_are_binned_between_the_integers(reference_data):
    for name in ("calin/karkar_data.dat", "uzh/areas_on.npy"):
        edges = read_spectrum(reference_data / "spectra" / name).edges
        assert edges % 1 == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("name", "shape", "axis", "volts"),
    [
        (
            "lecroyscope_pulse.trc",
            (1, 502),
            (1e-9, -1.2074501e-7),
            (-0.02395904, -1.3359066, 2.5039398, 0.00701980),
        ),
        (
            "lecroyscope_pulse_sequence.trc",
            (20, 502),
            (1e-9, -3.6457937e-7),
            (0.00803968, -1.4319027, 2.5679373, 0.00869304),
        ),
        (
            "snolab_pmt_sequence.trc",
            (5000, 27),
            (2e-9, -1.4251221e-8),
            (-6.066987e-5, -0.03797921, 0.00057931, -0.00492001),
        ),
    ],
)
def test_a_trace_decodes_as_in_an_independent_reader(reference_data, name, shape, axis, volts):
    trace = decode_waveforms((reference_data / "lecroy" / name).read_bytes())
    y = trace.values()
    assert y.shape == shape
    assert (trace.sample_ns / 1e9, trace.start_ns / 1e9) == pytest.approx(axis, rel=1e-6, abs=0)
    assert (y[0, 0], y.min(), y.max(), y.mean()) == pytest.approx(volts, rel=1e-5)


def test_a_text_waveform_decodes(reference_data):
    content = (reference_data / "lecroy/nanouv_waveform_comma.txt").read_bytes()
    x, y = parse_table(decode(content)).columns
    assert (x.size, x[0]) == (1002, -3.49603e-8)
    assert (y[0], y.min(), y.max()) == (0.00205233, -0.00501881, 0.00647179)


def test_real_pulses_are_integrated(reference_data):
    path = reference_data / "lecroy/snolab_pmt_sequence.trc"
    whole, automatic = read_file(path, gate=(-15, 38.5)), read_file(path)
    assert mean_of(whole.spectrum) / (-0.00492001 * 27 * 2e-9) == pytest.approx(1, abs=1e-3)
    assert mean_of(automatic.spectrum) / mean_of(whole.spectrum) == pytest.approx(1, abs=0.05)
    assert (automatic.spectrum.events, automatic.taken_at.year) == (5000, 2018)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("lecroyscope_header.trc", "declares 804,346 bytes and holds 346"),
        ("lecroyscope_pulse.trc", "single waveform"),
        ("nanouv_waveform_comma.txt", "single waveform"),
    ],
)
def test_other_scope_files_are_refused(reference_data, name, message):
    with pytest.raises(InputError, match=message):
        read_spectrum(reference_data / "lecroy" / name)


def whole(path):
    blocks = list(recording := read_waveforms(path))
    return blocks[0], np.concatenate([block.samples for block in blocks]), recording.warnings


def test_a_lecroy_sequence_has_its_segments_times(reference_data):
    block, samples, _ = whole(reference_data / "waveforms/snolab_dark_C3.trc")
    assert (samples.shape, samples.dtype, block.sample_ns) == ((5000, 502), np.int8, 2)
    assert (block.clipped().sum(), round(4999 / block.trigger_seconds[-1])) == (323, 2635)
    assert 1.9 < np.ptp(block.offsets_ns) <= 2


def test_a_root_array_branch(reference_data):
    _, samples, _ = whole(reference_data / "waveforms/uzh_led.root:wf0")
    baseline = np.median(samples[1234, :100])
    pulse = baseline - samples[1234, 100:]
    assert (samples.shape, baseline, pulse.max(), pulse.sum()) == ((2000, 250), 15500, 211, 1620)


def test_a_drs4_file(reference_data):
    path = reference_data / "waveforms/pydrs4_test.dat"
    block, samples, _ = whole(path)
    assert (samples.shape, round(block.sample_ns, 3)) == ((1000, 1024), 0.505)
    assert block.values()[0, 0] == pytest.approx(-0.00131226, abs=1e-8)
    assert block.widths_ns[0, 0] == np.fromfile(path, "<f4", 1024, offset=16)[923]


def test_a_wavedump_file(reference_data):
    _, samples, warnings = whole(reference_data / "waveforms/toward_wavedump.dat")
    assert (samples.shape, samples[0, :3].tolist(), len(warnings)) == ((293, 406), [50, 50, 49], 1)


def test_a_compass_file(reference_data):
    for channel in (0, 1):
        _, samples, warnings = whole(reference_data / f"waveforms/legend_compass.BIN:{channel}")
        assert (samples.shape, warnings) == ((51, 1000), [])


@pytest.mark.parametrize(
    ("name", "record_length", "gain"),
    [
        ("event-energy.csv", None, 100),
        ("pandas-series.csv", None, 100),
        ("compass.csv", None, 100),
        ("maestro.Spe", None, 100),
        ("wavedump.txt", None, 100),
        ("sparse-counts.txt", None, 2000),
        ("bare-samples.txt", 50, 400),
    ],
)
def test_the_reference_cases_give_their_gain(reference_data, name, record_length, gain):
    spectrum = read_spectrum(reference_data / "cases" / name, record_length=record_length)
    assert fit(spectrum).gain == pytest.approx(gain, rel=0.04)
