"""Ordinary layouts that look alike must be told apart, or refused with the way to settle it."""

import numpy as np
import pytest
import uproot

from pmtbench.calib.errors import InputError
from pmtbench.calib.readers import as_spectrum, read_file, read_spectrum
from tests.calib.readers.digitisers import digitised
from tests.calib.readers.samples import CHARGES, mean_of, rows

RNG = np.random.default_rng(3)
ENERGIES = np.rint(300 + 1000 * CHARGES[:3000]).astype(int)
EVENTS, TIMES = range(3000), RNG.exponential(0.002, 3000).cumsum()
LISTS = {
    "numbered": rows("{},{}", EVENTS, ENERGIES),
    "headed": "evt\tvalue\n" + rows("{}\t{}", range(501, 3501), ENERGIES),
    "pandas": ",0\n" + rows("{},{}", EVENTS, ENERGIES),
    "timed": rows("{:.6f} {}", TIMES, ENERGIES),
    "numbered and timed": rows("{};{:.6f};{};7", EVENTS, TIMES, ENERGIES),
    "drifting": rows("{},{:.0f}", EVENTS, ENERGIES + np.linspace(-10, 10, 3000)),
    "drifting alone": rows("{:.0f}", ENERGIES + np.linspace(-40, 40, 3000)),
}


@pytest.mark.parametrize("form", LISTS)
def test_a_list_of_events_is_no_histogram(saved, form):
    reading = read_file(saved(LISTS[form]))
    assert reading.read_as.startswith("text: 3,000 charges")
    assert mean_of(reading.spectrum) == pytest.approx(ENERGIES.mean(), rel=1e-3)


def test_the_channels_of_a_list_are_never_mixed(saved):
    long = "event,channel,charge\n" + rows("{},{},{}", EVENTS, np.arange(3000) % 2, ENERGIES)
    wide = "event,ch0,ch1\n" + rows("{},{},{}", range(1500), ENERGIES[::2], ENERGIES[1::2])
    for content in (long, wide):
        with pytest.raises(InputError, match=r"it holds (ch)?0, (ch)?1"):
            read_spectrum(saved(content))
        spectrum = read_spectrum(f"{saved(content)}:1")
        assert mean_of(spectrum) == pytest.approx(ENERGIES[1::2].mean(), rel=1e-3)


@pytest.mark.parametrize(
    ("channels", "events"), [(16384, 3000), (4096, 20_000), (1024, 60_000), (128, 60_000)]
)
@pytest.mark.parametrize("numbered", [False, True])
def test_counts_by_channel_are_no_charges(saved, channels, events, numbered):
    counts = np.histogram(CHARGES[:events], channels, (-0.1, 0.9))[0]
    text = rows("{},{}", range(channels), counts) if numbered else rows("{}", counts)
    assert read_spectrum(saved(text)).counts.tolist() == counts.tolist()


def test_a_histogram_that_fills_every_fourth_bin_is_still_one(saved):
    counts = np.bincount(ENERGIES // 4 * 4)
    spectrum = read_spectrum(saved(rows("{},{}", range(counts.size), counts)))
    assert spectrum.counts.tolist() == counts.tolist()


@pytest.mark.parametrize(("events", "mu", "points"), [(2000, 1, 70), (500, 0.1, 400), (40, 30, 97)])
def test_bare_samples_are_no_charges(saved, events, mu, points):
    path = saved(rows("{}", digitised(events, mu, points).ravel()))
    with pytest.raises(InputError, match=f"--record-length {points} "):
        read_spectrum(path)
    assert read_spectrum(path, record_length=points).events == events
    assert read_spectrum(path, holds="charges").events == events * points


def test_where_heading_and_values_disagree_the_user_decides(saved):
    path = saved("event,counts\n" + LISTS["numbered"])
    with pytest.raises(InputError, match="--holds counts or --holds charges"):
        read_spectrum(path)
    assert read_spectrum(path, holds="charges").events == 3000
    assert read_spectrum(path, holds="counts").events == ENERGIES.sum()


def test_a_normalised_root_histogram_has_its_entries():
    counts, edges = np.histogram(CHARGES[CHARGES < 0.25], 40)
    axis = uproot.writing.identify.to_TAxis("xaxis", "", 40, edges[0], edges[-1])
    contents = np.pad(0.399 * counts / counts.sum(), 1)
    histogram = uproot.writing.identify.to_TH1x(
        "h", "", contents, counts.sum(), 0, 0, 0, 0, None, axis
    )
    assert as_spectrum(histogram).counts == pytest.approx(counts)
