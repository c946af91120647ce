"""How files become scans and pairs, as a dry run tells it."""

import os
import shutil

import pytest

from tests.service.archive.files import after, write, write_series


def blanks(files):
    return {name: file["blank"] for name, file in files.items() if file.get("kind") == "led"}


def scans(files):
    found = {}
    for name, file in files.items():
        if file.get("kind") == "led":
            found.setdefault(file["scan"], []).append(name)
    return sorted(found.values())


@pytest.mark.parametrize(
    ("mus", "pairs"),
    [
        ([0, 0.1, 0, 3.0], {1: 0, 3: 2}),
        ([0.6, 0, 2.0, 0], {0: 1, 2: 3}),
        ([0, 0.6, 1.0, 0, 2.0], {1: 0, 2: 0, 4: 3}),
        ([0.6, 2.0], {0: None, 1: None}),
    ],
)
def test_a_series_is_paired_by_content_and_order(archive, preview, mus, pairs):
    write_series(archive, mus)
    name = "F1Title{:05}.txt".format
    expected = {name(led): None if dark is None else name(dark) for led, dark in pairs.items()}
    assert blanks(preview("--tube", "A")) == expected


def test_a_bright_flash_is_not_taken_for_a_pedestal(archive, preview):
    write_series(archive, [0, 1.0])
    write(archive / "F1Title00002.txt", 150, after(minutes=20), scale=0.04, events=5000)
    write(archive / "F1Title00003.txt", 1.0, after(minutes=30))
    assert list(blanks(preview("--tube", "A")).values()) == ["F1Title00000.txt"] * 3


def test_names_pair_before_order_does(archive, preview):
    for name in ("led_2.5V", "led_3V", "ped_2.5V", "ped_3V"):
        write(archive / f"{name}.csv", float(name.startswith("led")), None)
    files = preview("--tube", "A", "--time", "2019-03-04")
    assert blanks(files) == {"led_2.5V.csv": "ped_2.5V.csv", "led_3V.csv": "ped_3V.csv"}


def test_folders_for_voltages_and_kinds_divide_one_scan(archive, preview):
    for hv in (1400, 1500):
        write(archive / f"A/{hv}V/dark/x.txt", 0)
        write(archive / f"A/{hv}V/signal/y.txt")
    write(archive / "A/1600V/signal/y.txt")
    files = preview("--pattern", "{tube}/{hv}V/**")
    assert len(scans(files)) == 1
    assert list(blanks(files).values()) == ["A/1400V/dark/x.txt", "A/1500V/dark/x.txt", None]


def test_a_scan_ends_with_its_folder_its_tube_or_a_pause(archive, preview):
    hours = {"A/a": 0, "A/b": 1.9, "A/c": 4, "A/again/d": 0.5, "B/e": 0}
    for name, hour in hours.items():
        write(archive / name, at=after(hours=hour))
    pattern = "--pattern", "{tube}/**"
    assert scans(preview(*pattern)) == [["A/a", "A/b"], ["A/again/d"], ["A/c"], ["B/e"]]
    assert scans(preview(*pattern, "--scan-gap", 3))[0] == ["A/a", "A/b", "A/c"]
    assert len(scans(preview(*pattern, "--scan-gap", 0))) == 5


def test_unbroken_monitoring_is_cut_into_scans_and_a_stale_pedestal_is_not_used(archive, preview):
    write(archive / "pedestal.txt", 0)
    for hour in range(1, 15):
        write(archive / f"{hour:02}.txt", at=after(hours=hour), events=5000)
    files = preview("--tube", "A")
    assert [len(scan) for scan in scans(files)] == [12, 2]
    assert list(blanks(files).values()) == ["pedestal.txt"] * 12 + [None] * 2


def test_one_blank_can_be_given_for_all(archive, preview):
    write_series(archive, [0, 1.0])
    write(archive / "later.txt", at=after(days=1))
    blank = write(archive / ".apart/reference.csv", 0, None)
    files = preview("--tube", "A", "--blank", blank)
    assert set(blanks(files).values()) == {".apart/reference.csv"}
    assert files["F1Title00000.txt"]["outcome"] == "skipped"


def test_a_blank_must_be_dark_and_for_one_tube(archive, cli, sqlite_url):
    lit, dark = write(archive / "A.txt"), write(archive / ".dark.txt", 0)
    write(archive / "B.txt")
    options = "--pattern", "{tube}", "--db", sqlite_url, "--blank"
    assert "serves one tube, but A and B" in cli("import", archive, *options, dark).stderr
    assert "shows light" in cli("import", lit, *options, lit).stderr


def test_what_is_in_doubt_is_skipped_with_the_way_out(archive, preview):
    write(archive / "A/good.txt")
    write(archive / "A/dark_box.txt")
    write(archive / "B/x.txt", 0)
    files = preview("--pattern", "{tube}/*")
    assert "named like a pedestal but shows light" in files["A/dark_box.txt"]["reason"]
    assert "--kind led stores it" in files["B/x.txt"]["reason"]
    assert len(blanks(preview("--pattern", "{tube}/*", "--kind", "led"))) == 3


def test_copies_within_one_import_are_named(archive, preview):
    write_series(archive / "a", [0, 1.0])
    shutil.copytree(archive / "a", archive / "backup")
    files = preview("--tube", "A")
    assert [file["outcome"] for file in files.values()] == ["new", "new", "skipped", "skipped"]
    assert files["backup/F1Title00001.txt"]["reason"].endswith("F1Title00001.txt")


def test_times_come_from_the_header_the_path_or_an_option_and_are_never_invented(archive, preview):
    scope, table = "2020-07-01 scope.txt", "2020-07-01 table.csv"
    write(archive / scope)
    os.utime(write(archive / table, at=None), (0, after(days=2).timestamp()))
    write(archive / "flat battery.txt", at=after(days=-49 * 365))

    def times(*options):
        files = preview("--tube", "A", *options)
        return {name: file.get("taken_at") or file["reason"] for name, file in files.items()}

    plain = times()
    assert plain[scope] == "2019-03-04T20:00:00Z"
    assert "give --time" in plain[table]
    assert "1970-03-16 cannot be right" in plain["flat battery.txt"]
    rome = "--timezone", "Europe/Rome"
    assert times(*rome)[scope] == "2019-03-04T19:00:00Z"
    assert times(*rome, "--pattern", "{time} *")[table] == "2020-06-30T22:00:00Z"
    assert set(times(*rome, "--time", "2021-01-01T12:00").values()) == {"2021-01-01T11:00:00Z"}
    assert times(*rome, "--time", "2021-01-01T12:00Z")[table] == "2021-01-01T12:00:00Z"
    assert times("--time", "modified")[table] == "2019-03-06T20:00:00Z"
