import ntpath
import os
import sys

import boost_histogram as bh
import numpy as np
import pytest
import uproot

from pmtbench.calib.errors import InputError, MissingExtraError
from pmtbench.calib.readers import as_spectrum, part_names, read_spectrum, text
from tests.calib.readers.samples import CENTRES, CHARGES, COUNTS, EDGES, mean_of


def filled(weight=None, storage=None, **flow):
    axis = bh.axis.Regular(60, -0.05, 0.55, **flow)
    histogram = bh.Histogram(axis, storage=storage or bh.storage.Double())
    return histogram.fill(np.append(CHARGES, -1), weight=weight)


@pytest.fixture
def root_file(tmp_path):
    path = tmp_path / "run.root"
    with uproot.recreate(path) as file:
        file["night/led"] = filled()
        file["blank"] = np.histogram([1, 2, 2], 4)
        file["map"] = np.histogram2d([1, 2], [1, 2])
        file.mktree("events", {"q_pC": "float64"}).extend({"q_pC": CHARGES})
    return path


def test_a_root_histogram_keeps_its_flow(root_file):
    spectrum = read_spectrum(f"{root_file}:night/led")
    assert spectrum.counts.tolist() == COUNTS.tolist()
    assert spectrum.edges == pytest.approx(EDGES)
    assert (spectrum.underflow, spectrum.overflow) == (1, np.sum(CHARGES > 0.55))


def test_a_root_branch_is_a_list_of_charges(root_file):
    spectrum = read_spectrum(f"{root_file}:events/q_pC")
    assert (spectrum.events, spectrum.unit) == (CHARGES.size, "pC")
    assert mean_of(spectrum) == pytest.approx(CHARGES.mean(), rel=1e-3)


def test_a_root_file_with_one_histogram_needs_no_path(tmp_path):
    with uproot.recreate(tmp_path / "one.root") as file:
        file["led"] = np.histogram([1], 3)
        file["led"] = filled()  # A later cycle of the same name.
    assert read_spectrum(tmp_path / "one.root").counts.tolist() == COUNTS.tolist()


@pytest.mark.parametrize(
    ("suffix", "message"),
    [
        ("", "say what to read.* night/led, blank, events/q_pC"),
        (":lde", "no object 'lde'.* night/led"),
        (":night", "neither a histogram nor a branch"),
        (":map", "has 2 axes"),
    ],
)
def test_a_root_file_lists_what_it_holds(root_file, suffix, message):
    with pytest.raises(InputError, match=message):
        read_spectrum(f"{root_file}{suffix}")


def test_histograms_are_listed_unless_the_file_is_damaged(root_file):
    assert part_names(root_file) == ["night/led", "blank"]
    os.truncate(root_file, 300)
    for read in (part_names, read_spectrum):
        with pytest.raises(InputError, match="not a readable ROOT file"):
            read(root_file)


def test_a_root_file_needs_the_extra(root_file, monkeypatch):
    monkeypatch.setitem(sys.modules, "uproot", None)
    with pytest.raises(MissingExtraError, match=r"run\.root: .*\[root\]"):
        read_spectrum(root_file)


@pytest.mark.skipif(os.name == "nt", reason="imitates a drive with a file name")
def test_a_drive_letter_is_no_object_path(root_file, monkeypatch):
    monkeypatch.chdir(root_file.parent)
    monkeypatch.setattr(os.path, "splitdrive", ntpath.splitdrive)
    root_file.rename(r"C:\data\run.root")
    root_file.with_name("C").touch()
    assert read_spectrum(r"C:\data\run.root:blank").events == 3
    with pytest.raises(InputError, match="no such file"):
        read_spectrum(r"C:\data\absent.root:blank")


@pytest.mark.parametrize("flow", [{}, {"underflow": False}, {"overflow": False}])
def test_a_weighted_uhi_histogram_gives_back_its_events(flow):
    spectrum = as_spectrum(filled(0.37, bh.storage.Weight(), **flow))
    assert spectrum.counts.tolist() == COUNTS.tolist()
    assert spectrum.underflow == ("underflow" not in flow)
    assert (spectrum.overflow > 1) == ("overflow" not in flow)
    assert as_spectrum(spectrum) is spectrum


def test_other_objects_are_no_spectra():
    for wrong, message in [
        ([1, 2], "got list"),
        (bh.Histogram(bh.axis.StrCategory(["a"])), "categories"),
        (bh.Histogram(bh.axis.Regular(3, 0, 1), storage=bh.storage.Mean()), "profile"),
    ]:
        with pytest.raises(InputError, match=message):
            as_spectrum(wrong)


def test_a_numpy_file_holds_charges_or_columns(tmp_path):
    path = tmp_path / "run.npy"
    np.save(path, CHARGES[:, None].astype(">f4"))
    assert mean_of(read_spectrum(path)) == pytest.approx(CHARGES.mean(), rel=1e-3)
    for table in (np.array([CENTRES, COUNTS]), np.array([CENTRES, COUNTS]).T):
        np.save(path, table)
        assert read_spectrum(path).counts.tolist() == COUNTS.tolist()


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.array([1.0, np.nan, 3.0]), "index 1: the value is not a finite"),
        (np.array([{}, {}]), "not a readable array"),
        (np.array(["1", "2"]), "not plain numbers"),
        (np.zeros((9, 9)), r"shape \(9, 9\)"),
        (np.zeros(0), "is empty"),
        (np.zeros(10_000_001, np.int8), "the limit is 10,000,000"),
    ],
)
def test_other_arrays_are_refused(tmp_path, array, message):
    np.save(tmp_path / "run.npy", array)
    with pytest.raises(InputError, match=message):
        read_spectrum(tmp_path / "run.npy")


def test_a_huge_file_is_refused_by_its_size_alone(saved):
    path = saved("1,2\n" * 5000)
    os.truncate(path, (text.MAX_TEXT_MB + 1) * 10**6)
    with pytest.raises(InputError, match="the limit for its kind is 64 MB"):
        read_spectrum(path)


def test_a_wrong_path_says_what_is_there(saved, tmp_path):
    for path, message in [
        (tmp_path, "a folder"),
        (tmp_path / "absent", "no such file"),
        ("nul\0name", "no such file"),
        (str(saved("1\n5\n2")) + ":led", "takes no ':led'"),
    ]:
        with pytest.raises(InputError, match=message):
            read_spectrum(path)
