import json
import shutil

import numpy as np
import pytest

from pmtbench.calib import fit, read_spectrum
from pmtbench.service.archive import batching, fitting, importing, storing
from pmtbench.service.store.alarm_tables import Alarm, Notification
from pmtbench.service.store.runs import NewRun, upload_run
from pmtbench.service.store.schema import open_database
from pmtbench.service.store.tables import Calibration, Gain, Job, Run, Scan, Tube
from pmtbench.service.workers import analysis
from pmtbench.service.workers.worker import Worker
from tests.calib.readers.samples import pulses, trc
from tests.service.archive.files import (
    EVENING,
    TUBE,
    after,
    count,
    everything,
    interrupt_after,
    results,
    write,
    write_nights,
    write_series,
)

FOLDER_A_TUBE = "--pattern", "{tube}/**"


def outcomes(records):
    return sorted(file["outcome"] for file in records["file"])


def test_a_scope_series_becomes_one_scan_with_the_true_gain(archive, run, database):
    write_series(archive, [0, 0.6, 0, 2.0])
    done = run("import", archive, "--tube", "A", "--hv", 1500, "--amplifier-gain", 10)
    [gain] = done["gain"]
    assert (gain["status"], gain["hv"], gain["monitored"]) == ("ok", 1500, True)
    assert gain["gain"] == pytest.approx(TUBE.gain, abs=3 * gain["gain_error"])
    assert gain["gain_electrons"] == pytest.approx(1.17e6, rel=0.03)
    [scan] = everything(database, Scan)
    assert (scan.source, scan.state, scan.finished_at) == ("import", "done", after(minutes=30))
    dark1, led1, dark2, led2 = everything(database, Run)
    assert led1.settings["file"] == str(archive / "F1Title00001.txt")
    with database.read() as session:
        options = session.get(Calibration, everything(database, Gain)[0].calibration_id).options
    assert (options["runs"], options["blanks"]) == ([led1.id, led2.id], [dark1.id, dark2.id])
    assert count(database, Job) == 0


def test_a_folder_for_each_voltage_gives_a_voltage_scan(archive, run, database):
    pedestal = write(archive / ".pedestal.txt", 0)
    for hv in (1400, 1500):
        write(archive / f"{hv}V/led.txt", scale=(hv / 1500) ** 8)
        shutil.copy(pedestal, archive / f"{hv}V/ped.txt")
    run("import", archive, "--tube", "A", "--pattern", "{hv}V/*")
    assert [scan.kind for scan in everything(database, Scan)] == ["voltage"]
    assert count(database, Run, kind="pedestal") == 1
    assert all(row.result["occupancy_gain"] for row in results(database, "original"))
    assert run("voltage", "A")[None][0]["exponent"] == pytest.approx(8, abs=0.6)


def test_nothing_is_stored_twice(archive, run, database):
    write_series(archive / "a", [0, 1.0])
    write_series(archive / "a/next day", [0, 2.0], after(days=1))
    run("import", archive, "--tube", "A")
    before = results(database, "original")
    for number, file in enumerate(sorted(archive.rglob("*.txt"))):
        shutil.copy(file, archive / f"renamed{number}.dat")
    for options in ((), ("--time", "2001-01-01"), ("--timezone", "Asia/Tokyo", "--unit", "pVs")):
        again = run("import", archive, "--tube", "A", *options)
        assert set(outcomes(again)) <= {"already stored", "skipped"}
    assert (count(database, Run), count(database, Scan)) == (4, 2)
    assert results(database, "original") == before


def test_another_unit_or_voltage_stores_nothing_and_says_so(archive, cli, sqlite_url):
    np.save(archive / "charges.npy", TUBE.charges(1.0, 20_000, 1))
    common = "import", archive, "--tube", "A", "--time", "2019-03-04", "--db", sqlite_url
    assert "give --unit" in cli(*common).stdout
    assert "Stored 1 LED run" in cli(*common, "--unit", "nVs", "--hv", 1400).stdout
    again = cli(*common, "--unit", "pC", "--hv", 1500)
    assert again.stdout == "Stored nothing.\nAlready stored: 1 file.\n"
    assert "is run 1, of 2019-03-04 00:00 UTC at 1400 V" in again.stderr
    np.save(archive / "more.npy", TUBE.charges(1.0, 20_000, 2))
    assert "1 ok" in cli(*common, "--unit", "ADC", "--hv", 1400).stdout  # In a scan of its own.


def test_what_was_uploaded_is_not_imported_as_well(archive, run, database):
    spectrum = read_spectrum(write(archive / "x.txt"))
    with database.write() as session:
        upload_run(session, NewRun("A", "led", EVENING, spectrum), None)
    assert outcomes(run("import", archive, "--tube", "A")) == ["already stored"]


def test_files_that_arrive_later_join_their_scan(archive, run, database):
    write_series(archive, [0, 0.6, 0])
    first = run("import", archive, "--tube", "A")
    assert outcomes(first) == ["skipped", "stored", "stored"]
    write_series(archive, [0, 0.6, 0, 2.0])
    [gain] = run("import", archive, "--tube", "A")["gain"]
    assert gain["gain_error"] < first["gain"][0]["gain_error"]
    assert [(each.scan_id, each.step) for each in everything(database, Run)] == [(1, 1)] * 2 + [
        (1, 2)
    ] * 2
    assert count(database, Gain) == 1


def test_a_blank_can_be_added_afterwards_and_only_once(archive, run, database):
    led, blank = write(archive / "x.txt"), write(archive / "y.csv", 0, None)
    run("import", led, "--tube", "A")
    assert len(run("import", led, "--tube", "A", "--blank", blank)["gain"]) == 1
    assert outcomes(run("import", led, "--tube", "A", "--blank", blank)) == ["already stored"] * 2
    assert [each.kind for each in everything(database, Run, scan_id=1)] == ["led", "pedestal"]


def test_a_dry_run_writes_nothing_and_creates_no_database(archive, cli, tmp_path):
    write(archive / "A.txt")
    file = tmp_path / "new.db"
    command = "import", archive, "--pattern", "{tube}", "--db", file
    assert "Would store 1 LED run and 0 pedestal runs" in cli(*command, "--dry-run").stdout
    assert not file.exists()
    cli(*command)
    write(archive / "B.txt")
    before = file.read_bytes()
    shown = cli(*command, "--dry-run").stdout
    assert "B.txt" in shown
    assert "Already stored: 1 file" in shown
    assert file.read_bytes() == before


def test_bad_files_stop_nothing_and_each_is_explained(archive, cli, database, database_url):
    content = write(archive / "A/good.txt").rename(archive / "A/good \udce9.txt").read_bytes()
    write(archive / "B/led.txt", 0)
    (archive / "A/cut.txt").write_bytes(content[:3000])
    (archive / "A/empty.txt").touch()
    (archive / "A/photo \udce9.png").write_bytes(b"\x89PNG")
    (archive / "A/dangling").symlink_to(archive / "nothing")
    write(archive / " C/x.txt")
    done = cli("import", archive, *FOLDER_A_TUBE, "--db", database_url)
    assert done.returncode == 0
    assert "Fitted 2 gains: 1 ok, 0 suspect, 1 failed." in done.stdout
    assert "no light" in done.stdout
    ending = done.stdout.partition("Skipped 5 files:\n")[2]
    for cause in (
        "cut short",
        "empty.txt: ",
        "photo ?.png: this is a picture",
        "no such file",
        "a space",
    ):
        assert cause in ending
    assert [tube.serial for tube in everything(database, Tube)] == ["A", "B"]


def test_a_file_that_changes_meanwhile_is_left_for_next_time(
    archive, run_on, sqlite_url, monkeypatch
):
    write_series(archive / "A", [0, 1.0])
    write(archive / "B/x.txt")

    def change_then_plan(*arguments, plan=importing.make_plan):
        write(archive / "A/F1Title00001.txt", 2.0)
        return plan(*arguments)

    monkeypatch.setattr(importing, "make_plan", change_then_plan)
    files = run_on(sqlite_url, "import", archive, *FOLDER_A_TUBE)["file"]
    reasons = [file.get("reason") for file in files]
    assert reasons == [None, "it changed during the import", "its LED run could not be read"]


def test_two_imports_at_once_store_each_run_once(
    archive, run, cli, database, database_url, monkeypatch
):
    write_series(archive, [0, 1.0])

    def overtaken(*arguments, plan=importing.make_plan):
        monkeypatch.setattr(importing, "make_plan", plan)
        with monkeypatch.context() as patch:
            patch.setattr("rich.progress.Progress.start", lambda _: None)
            run("import", archive, "--tube", "A")
        return plan(*arguments)

    monkeypatch.setattr(importing, "make_plan", overtaken)
    done = cli("import", archive, "--tube", "A", "--db", database_url)
    assert done.stdout.count("another import is storing its scan") == 2
    assert count(database, Run) == 2


@pytest.mark.parametrize("finisher", ["import", "worker"])
@pytest.mark.long
def test_an_interrupted_import_is_finished_to_the_same_results(
    archive, run, run_on, cli, database, database_url, tmp_path, monkeypatch, finisher
):
    for tube in "AB":
        write_nights(archive / tube, [1, 1, 1])
    run_on(tmp_path / "whole.db", "import", archive, *FOLDER_A_TUBE)
    monkeypatch.setattr(fitting, "RUNS_PER_TRANSACTION", 2)
    interrupt_after(monkeypatch, fitting, "record", 3)
    assert cli("import", archive, *FOLDER_A_TUBE, "--db", database_url).returncode == 130
    assert count(database, Gain) == 2
    if finisher == "import":
        assert len(run("import", archive, *FOLDER_A_TUBE)["gain"]) == 4
    else:
        while Worker(database, "worker").do_one_job():
            pass
    assert count(database, Job) == 0
    with open_database(str(tmp_path / "whole.db")) as whole:
        assert results(database, "original") == results(whole, "original")


def test_transactions_and_the_queue_stay_short(
    archive, run_on, sqlite_url, sqlite_database, monkeypatch
):
    for number in range(12):
        write(archive / f"{number}.txt", events=5000)
    for module in (fitting, storing):
        monkeypatch.setattr(module, "RUNS_PER_TRANSACTION", 2)
    for module in (batching, fitting):
        monkeypatch.setattr(module, "LARGEST_CHUNK", 2)
    seen = []

    def write_meanwhile(task, analyse=analysis.analyse):
        with sqlite_database.write():
            seen.append((count(sqlite_database, Run), count(sqlite_database, Job, run_id=None)))
        return analyse(task)

    monkeypatch.setattr(analysis, "analyse", write_meanwhile)
    run_on(sqlite_url, "import", archive, "--pattern", "{tube}")
    assert sorted(set(seen)) == [(runs, 2) for runs in range(2, 13, 2)]


def test_a_fit_that_raises_fails_only_its_own_scan(archive, run_on, sqlite_url, monkeypatch):
    write_nights(archive, [1, 1])

    def raise_once(task, analyse=analysis.analyse):
        return 1 / 0 if task.scan_id == 1 else analyse(task)

    monkeypatch.setattr(analysis, "analyse", raise_once)
    broken, good = run_on(sqlite_url, "import", archive, "--tube", "A")["gain"]
    assert (broken["status"], good["status"]) == ("failed", "ok")
    assert "ZeroDivisionError" in broken["reasons"][0]


def test_a_step_in_old_data_is_an_alarm_but_no_notification(archive, run, database):
    write_nights(archive, [1, 1, 1, 1.15, 1.15])
    run("import", archive, "--tube", "A")
    assert [alarm.taken_at for alarm in everything(database, Alarm)] == [after(days=3)]
    assert count(database, Notification) == 0


def test_waveform_pedestals_are_integrated_where_their_led_run_is(
    archive, run_on, sqlite_url, sqlite_database
):
    for name, mu in (("C1a00000.trc", 0), ("C1a00001.trc", 1.0)):
        times, volts = pulses(TUBE.charges(mu, 5000, 1) - TUBE.pedestal if mu else np.zeros(5000))
        samples = np.rint(volts / 1e-5).astype(np.int16)
        (archive / name).write_bytes(trc(samples, start=times[0], interval=2e-9, gain=1e-5))
    run_on(sqlite_url, "import", archive, "--tube", "A")
    blank, led = everything(sqlite_database, Run)
    assert blank.kind == "pedestal"
    assert blank.settings["gate_ns"] == led.settings["gate_ns"]
    assert 40 < led.settings["gate_ns"][0] < 70
    again = run_on(sqlite_url, "import", archive, "--tube", "A", "--gate", "40:140")
    assert outcomes(again) == ["already stored"] * 2


def test_a_pattern_reaches_into_root_files(archive, run_on, sqlite_url):
    uproot = pytest.importorskip("uproot")
    with uproot.recreate(archive / "run_1400V.root") as file:
        for seed, (name, mu) in enumerate({"A/signal": 1, "A/noise": 0, "B/signal": 2}.items()):
            file[name] = np.histogram(TUBE.charges(mu, 30_000, seed), TUBE.edges)
    (archive / "broken_1V.root").write_text("text")
    options = "--pattern", "*_{hv}V.root:{tube}/*", "--unit", "nVs", "--time", "2019-03-04"
    done = run_on(sqlite_url, "import", archive, *options)
    assert [(gain["tube"], gain["hv"]) for gain in done["gain"]] == [("A", 1400), ("B", 1400)]
    assert done["summary"][0].items() >= {"pedestal_runs": 1, "skipped": 1}.items()


@pytest.mark.long
def test_the_gain_is_that_of_the_fit_command(archive, run_on, sqlite_url):
    file = write(archive / "x.txt")
    [gain] = run_on(sqlite_url, "import", file, "--tube", "A", "--jobs", 2)["gain"]
    assert gain["gain"] == pytest.approx(fit(read_spectrum(file, unit="nVs")).gain, rel=1e-6)


def test_icarus_channel_7_goes_with_a_power_between_7_and_9(
    reference_data, run_on, sqlite_url, cli
):
    for number, hv in ((213, 1310), (217, 1410)):
        file = reference_data / f"spectra/icarus/Result_run{number}_charge.root"
        histogram = f"{file}:ChargeDir/hLowQ_run{number}_board0_ch7"
        run_on(sqlite_url, "import", histogram, "--tube", "7", "--hv", hv, "--time", "2019-03-04")
    curve = json.loads(cli("voltage", "7", "--db", sqlite_url, "--json").stdout)
    assert 7 < curve["exponent"] < 9


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ((), "say which tube"),
        (("--tube", "a/b"), "in place of '/'"),
        (("--tube", "A", "--pattern", "{tube}"), "not both"),
        (("--tube", "A", "absent.txt"), "absent.txt: no such file"),
        (("--tube", "A", "--blank", "absent.txt"), "absent.txt: no such file"),
        (("--tube", "A", "--hv", "-1500"), "leave out the sign"),
        (("--tube", "A", "--hv", "nan"), "--hv must"),
        (("--tube", "A", "--led-voltage", "inf"), "--led-voltage must"),
        (("--tube", "A", "--time", "03/04/2019"), "write 2019-03-01"),
        (("--tube", "A", "--time", "0001-01-01"), "cannot be right"),
        (("--tube", "A", "--timezone", "Rome"), "Europe/Rome"),
        (("--tube", "A", "--unit", "furlong"), "unknown unit"),
        (("--tube", "A", "--load-ohms", "0"), "positive"),
        (("--tube", "A", "--scan-gap", "nan"), "--scan-gap must"),
    ],
)
def test_wrong_options_are_refused_before_any_work(archive, cli, tmp_path, options, message):
    write(archive / "x.txt", events=1000)
    done = cli("import", archive, *options, "--db", tmp_path / "new.db")
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr
    assert not (tmp_path / "new.db").exists()


def test_an_import_of_nothing_usable_fails(archive, cli, sqlite_url):
    assert "no files in" in cli("import", archive, "--tube", "A", "--db", sqlite_url).stderr
    (archive / "notes.txt").write_text("cable changed")
    done = cli("import", archive, "--tube", "A", "--db", sqlite_url)
    assert done.returncode == 2
    assert "notes.txt" in done.stdout
