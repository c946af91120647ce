import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from pmtbench.calib.errors import InputError
from pmtbench.calib.pulses.analysis import Options, Trigger, analyse
from pmtbench.calib.pulses.photoelectron import Unclipper
from pmtbench.calib.readers.reading import Recording
from pmtbench.calib.waveforms import Waveforms
from tests.calib.pulses.made_up import FALL_NS, RISE_NS, WIDTH_NS, MadeUp
from tests.calib.pulses.measured import shape_of

DARK = MadeUp(dark_hz=2e5)
DIM = MadeUp(length_ns=300, start_ns=-100, sample_ns=0.5, flash_pe=0.3)
BRIGHT = MadeUp(length_ns=12_000, start_ns=-2000, flash_pe=20, afterpulses=0.1, dtype=np.int16)
TRAPS = [
    {"echo": (330, 0.4)},
    {"echo": (900, 0.3)},
    {"echo": (900, 0.03)},
    {"ringing": 0.4},
    {"sag_ns": 500},
    {"sine_mv": 3},
]


def agrees(estimate, truth, within):
    assert estimate.status == "ok", estimate.reasons
    assert estimate.error < within * truth
    return abs(estimate.value - truth) < 3 * estimate.error


@pytest.mark.parametrize("hold_off_ns", [50, 200, 2000])
def test_the_dark_rate_does_not_depend_on_the_hold_off(hold_off_ns):
    blocks = replace(DARK, length_ns=200_000).blocks(60, seed=1)
    rate = analyse(blocks, options=Options(hold_off_ns=hold_off_ns)).figures.dark_rate_hz
    assert agrees(rate, 2e5, within=0.04)
    live_s = 60 * 200e-6 * np.exp(-2e5 * hold_off_ns * 1e-9)
    assert rate.details["live_time_s"] == pytest.approx(live_s, rel=0.03)
    assert rate.details["threshold_pe"] == 0.25
    assert rate.details["threshold_mv"] == pytest.approx(1.75, rel=0.1)


@pytest.mark.parametrize("trap", TRAPS, ids=str)
def test_what_is_no_pulse_is_not_counted_in_the_dark(trap):
    clean, trapped = (
        analyse(each.blocks(250, seed=2)).figures.dark_rate_hz
        for each in (DARK, replace(DARK, **trap))
    )
    assert trapped.value == pytest.approx(clean.value, rel=0.02)  # The pulses are the same.


@pytest.mark.parametrize("trap", TRAPS, ids=str)
def test_what_is_no_pulse_is_not_counted_after_a_flash(trap):
    clean, trapped = (
        analyse(each.blocks(300, seed=3)).figures.afterpulses_per_pe
        for each in (BRIGHT, replace(BRIGHT, **trap))
    )
    assert trapped.details["pulses"] == pytest.approx(clean.details["pulses"], rel=0.02)
    assert trapped.value == pytest.approx(clean.value, rel=0.08)


def test_spikes_and_pick_up_are_not_pulses():
    [block] = DARK.blocks(200, seed=4)
    samples = block.samples.copy()
    samples[:, 3000] -= 20
    samples[:, 6000:6030] -= (25 * np.sin(np.arange(30) / 2)).astype(np.int8)
    options = Options(trigger=Trigger.RANDOM)
    clean = analyse([block], options=options).figures.dark_rate_hz
    spiked = analyse([replace(block, samples=samples)], options=options).figures.dark_rate_hz
    assert spiked.value == pytest.approx(clean.value, rel=0.02)


def test_dark_pulses_are_taken_off_the_afterpulses():
    noisy = replace(BRIGHT, afterpulses=0.05, dark_hz=1e5)  # As many dark pulses as afterpulses.
    blank = replace(noisy, flash_pe=0).blocks(1500, seed=5)
    figures = analyse(noisy.blocks(800, seed=6), blank).figures
    assert agrees(figures.afterpulses_per_pe, 0.05, within=0.08)
    assert agrees(figures.afterpulse_charge_per_pe, 0.05, within=0.08)
    assert agrees(figures.dark_rate_hz, 1e5, within=0.04)


def test_ions_that_free_several_electrons_count_once_and_weigh_more():
    figures = analyse(replace(BRIGHT, several_electrons=0.1).blocks(800, seed=7)).figures
    assert agrees(figures.afterpulses_per_pe, 0.1, within=0.06)
    assert agrees(figures.afterpulse_charge_per_pe, 0.1 * (0.9 + 0.1 * 8.5), within=0.06)
    details = figures.afterpulses_per_pe.details
    assert details["delay_edges_ns"][np.argmax(details["delay_counts"])] > 1000


@pytest.mark.long
@pytest.mark.parametrize("sample_ns", [1, 5])
def test_the_charge_of_clipped_pulses_is_restored(sample_ns):
    found = analyse(replace(DARK, sample_ns=0.5).blocks(100, seed=19))
    finder = found.threshold.applied_to(found.survey.finder)
    large = replace(BRIGHT, length_ns=3000, start_ns=1000, sample_ns=sample_ns, several_electrons=1)
    [whole], [clipped] = (replace(large, dtype=x).blocks(660, seed=20) for x in (np.int16, np.int8))
    truth, left = finder.find(whole).area.sum(), finder.find(clipped)
    assert left.area.sum() < 0.85 * truth
    assert Unclipper(found.photoelectron).areas(left).sum() == pytest.approx(truth, rel=0.04)


@pytest.mark.parametrize(
    ("change", "words"),
    [({"dtype": np.int8}, "flashes are clipped"), ({"length_ns": 6000}, "later afterpulses")],
)
def test_afterpulses_that_would_be_wrong_are_suspect(change, words):
    rate = analyse(replace(BRIGHT, **change).blocks(200, seed=8)).figures.afterpulses_per_pe
    assert rate.status == "suspect"
    assert words in rate.reasons[0]


@pytest.mark.parametrize("sample_ns", [0.1, 0.5, 1])
def test_the_shape_is_that_of_single_pulses_and_the_spread_holds_the_flash(sample_ns):
    figures = analyse(replace(DIM, sample_ns=sample_ns).blocks(2000, seed=9)).figures
    assert shape_of(figures) == pytest.approx((RISE_NS, FALL_NS, WIDTH_NS), rel=0.04)
    assert agrees(figures.time_spread_ns, 20, within=0.1)
    assert figures.dark_rate_hz is figures.afterpulses_per_pe is None


def test_a_long_flash_does_not_stand_in_for_single_pulses():
    width = analyse(replace(BRIGHT, sample_ns=1).blocks(50, seed=15)).figures.width_ns
    assert agrees(width, WIDTH_NS, within=0.05)


def test_the_error_of_a_coarsely_sampled_rise_covers_its_bias():
    rise = analyse(replace(DIM, sample_ns=2).blocks(2000, seed=10)).figures.rise_ns
    assert 0 < rise.value - RISE_NS < 1.5 * rise.error


@pytest.mark.parametrize(("start_ns", "length_ns"), [(40, 70), (20, 200), (-300, 400)])
def test_records_may_be_hardly_longer_than_their_pulse(start_ns, length_ns):
    short = replace(DIM, start_ns=start_ns, length_ns=length_ns, flash_ns=0, flash_pe=1)
    figures = analyse(short.blocks(600, seed=16)).figures
    assert shape_of(figures) == pytest.approx((RISE_NS, FALL_NS, WIDTH_NS), rel=0.06)


def test_records_that_come_one_by_one_give_the_same():
    [block] = DIM.blocks(600, seed=17)
    one_by_one = [replace(block, samples=row[np.newaxis]) for row in block.samples]
    assert shape_of(analyse(one_by_one).figures) == pytest.approx(
        shape_of(analyse([block]).figures), rel=0.005
    )


def test_pulses_hardly_above_the_noise_give_nothing_good():
    figures = analyse(replace(DARK, noise_mv=1.2).blocks(200, seed=18)).figures
    assert (figures.dark_rate_hz.status, figures.width_ns.status) == ("suspect", "suspect")


def test_positive_pulses_without_a_scale_give_the_same():
    blocks = DARK.blocks(100, seed=11)
    turned = [Waveforms((500 - x.samples.astype(int)).astype(np.uint16), 2) for x in blocks]
    assert analyse(turned).figures.dark_rate_hz.value == pytest.approx(
        analyse(blocks).figures.dark_rate_hz.value, rel=0.01
    )


def test_noise_alone_gives_no_rate():
    figures = analyse(MadeUp().blocks(100, seed=12)).figures
    assert (figures.status, figures.dark_rate_hz.value) == ("failed", None)


def test_noise_raises_the_threshold_and_a_lower_one_is_suspect():
    blocks = replace(DARK, noise_mv=0.5).blocks(100, seed=13)
    assert analyse(blocks).threshold.details["threshold_mv"] == pytest.approx(2.5, rel=0.1)
    forced = analyse(blocks, options=Options(threshold_pe=0.2)).figures.dark_rate_hz
    assert "times the noise" in forced.reasons[0]


@pytest.mark.long
def test_memory_does_not_grow_with_the_recording():
    [block] = replace(DARK, dark_hz=2e6).blocks(100, seed=14)
    peaks = []
    for pieces in (8, 32):
        tracemalloc.start()
        analyse(Recording("", lambda count=pieces: iter([block] * count)))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.05 * peaks[0]


@pytest.mark.parametrize(
    ("blocks", "words"),
    [
        ([], "no events"),
        (iter([]), "more than once"),
        ([Waveforms(np.zeros((3, 100)))], "--sample-ns"),
        ([Waveforms(np.zeros((3, 3)), 2)], "too short"),
        ([Waveforms(np.full((3, 100), np.nan), 2)], "not numbers"),
    ],
)
def test_unusable_waveforms_are_refused(blocks, words):
    with pytest.raises(InputError, match=words):
        analyse(blocks)
