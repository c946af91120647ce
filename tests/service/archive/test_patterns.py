from datetime import datetime

import pytest

from pmtbench.calib.errors import InputError
from pmtbench.service.archive.kinds import kind_named
from pmtbench.service.archive.listing import Source, list_sources
from pmtbench.service.archive.patterns import Labels, PathPattern

at = datetime.fromisoformat


@pytest.mark.parametrize(
    ("pattern", "path", "labels"),
    [
        ("{tube}.txt", "NB0081.TXT", Labels("NB0081")),
        ("{tube}", "NB0081.csv", Labels("NB0081")),
        ("{tube}.*", "R7081.02.csv", Labels("R7081.02")),
        ("{tube}_*", "A1_led_2.5V.txt", Labels("A1")),
        ("{tube}/**", "A1/2019/march/x.txt", Labels("A1")),
        ("{tube}/", "A1/x.txt", Labels("A1")),
        (r"{tube}\{hv}V\*", "A1/1412.5V/x.txt", Labels("A1", hv=1412.5)),
        ("PMT_{tube}_HV{hv}", "PMT_NB_81_HV1900.root", Labels("NB_81", hv=1900)),
        ("*{hv}kV_{led}mV", "run7_1,45kV_2650mV.txt", Labels(hv=1450, led=2.65)),
        ("*{led}V", "led_2p75V.txt", Labels(led=2.75)),
        ("{tube}_{kind}", "A_1_LED_off.txt", Labels("A_1", kind="pedestal")),
        ("{kind}/*", "Signal/x.txt", Labels(kind="led")),
        ("{time}/*", "2019-03-04/x.txt", Labels(time=at("2019-03-04"))),
        ("{time}_{hv}V", "20190304_1500V.txt", Labels(hv=1500, time=at("2019-03-04"))),
        ("*_{time}", "a_2019.03.04_21h05m07.npy", Labels(time=at("2019-03-04T21:05:07"))),
        ("(a)+[{tube}]", "(a)+[B].txt", Labels("B")),
    ],
)
def test_a_path_gives_its_labels(pattern, path, labels):
    pattern = PathPattern(pattern)
    assert pattern.labels(pattern.match_file(path)) == labels


@pytest.mark.parametrize(
    ("pattern", "message"),
    [("{serial}", "no field {serial}; use {tube}"), ("{tube}/{tube}", "stands twice")],
)
def test_a_wrong_pattern_is_explained(pattern, message):
    with pytest.raises(InputError, match=message):
        PathPattern(pattern)


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("resultsPedestal0906.txt", "pedestal"),
        ("LED_off.csv", "pedestal"),
        ("areas_on.npy", "led"),
        ("F1ped00002.txt", "pedestal"),
        ("F1LED00002.txt", None),
        ("offset_sled_pedro.txt", None),
    ],
)
def test_only_whole_words_name_a_kind(name, kind):
    assert kind_named(name) == kind


def tubes_found(folder, names, given, pattern):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()
    listed = list_sources([str(folder / path) for path in given], PathPattern(pattern))
    return [each.labels.tube if isinstance(each, Source) else each.reason for each in listed]


def test_a_stray_or_deeper_file_never_makes_a_tube_of_the_wrong_folder(archive):
    names = ["stray.txt", "A/x.txt", "B/2019/x.txt", "A/.hidden", ".git/x.txt"]
    missed = "its path does not match --pattern"
    assert tubes_found(archive, names, ["."], "{tube}/*") == [missed, "A", missed]
    assert tubes_found(archive, names, ["."], "{tube}/**") == [missed, "A", "B"]


def test_a_pattern_may_begin_above_the_path_given(archive):
    names = ["A/x.txt", "B/y.txt"]
    assert tubes_found(archive, names, ["A", "B/y.txt"], "{tube}/*") == ["A", "B"]


def test_a_link_back_up_the_tree_is_followed_once(archive):
    (archive / "loop").symlink_to(archive, target_is_directory=True)
    assert tubes_found(archive, ["sub/A.txt"], ["."], "{tube}") == ["A"]


def test_an_impossible_date_in_a_path_skips_the_file(archive):
    [reason] = tubes_found(archive, ["04032019.txt"], ["."], "{time}")
    assert "not a date written year, month, day" in reason
