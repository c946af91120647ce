import json
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import psutil
import pytest
from sqlalchemy import delete

from pmtbench.calib.toys import R7081
from pmtbench.service.archive import batching, fitting
from pmtbench.service.store.tables import Gain, ModelPin, Tag, Tube
from pmtbench.service.workers import analysis
from tests.service.archive.files import (
    after,
    count,
    everything,
    interrupt_after,
    results,
    write,
    write_nights,
    write_series,
)
from tests.service.test_parallel import dask_process

OTHER_TYPE = replace(R7081, bins=300)


@pytest.fixture
def fill(archive, run_on):
    """Tube A's last night is fitted best by another model than its first; B has a longer scan."""
    write_nights(archive / "A", [1, 1])
    write(archive / "A/odd.txt", at=after(days=2), tube=OTHER_TYPE)
    write_series(archive / "B", [0, 0.6, 0, 2.0], tube=OTHER_TYPE)
    return lambda url: run_on(url, "import", archive, "--pattern", "{tube}/*")


def models(records):
    return [(gain["tube"], gain["model"]) for gain in records["gain"]]


def test_a_refit_adds_rows_for_the_tubes_and_dates_chosen(fill, run, database, database_url):
    fill(database_url)
    before = results(database, "original")
    period = "--since", after(days=1).isoformat(), "--until", after(days=2).isoformat()
    [gain] = run("refit", "--tag", "new", "--model", "smirnov", "--cost", "chi2", *period)["gain"]
    assert (gain["tube"], gain["taken_at"]) == ("A", "2019-03-05T20:00:00Z")
    assert models(run("refit", "--tag", "new", "--tube", "B")) == [("B", "smirnov")]
    assert models(run("refit", "--tag", "new")) == [("A", "smirnov")] * 2
    assert run("refit", "--tag", "new")["summary"][0]["scans"] == 0
    assert {row.result["cost"] for row in results(database, "new")} == {"chi2"}
    assert results(database, "original") == before
    assert {tube.tag for tube in everything(database, Tube)} == {"original"}
    assert [gain["model"] for gain in run("history", "A", "--tag", "new")[None]] == ["smirnov"] * 3


def test_a_tag_keeps_its_options_and_a_mistake_makes_none(fill, cli, sqlite_url, sqlite_database):
    fill(sqlite_url)
    assert cli("refit", "--tag", "new", "--cost", "chi2", "--db", sqlite_url).returncode == 0
    refusals = {
        ("new", "--cost", "poisson"): "was made with --model auto --cost chi2",
        ("original", "--model", "gauss"): "was made with --model auto",
        ("other", "--model", "gaus"): "unknown model",
        ("other", "--cost", "least"): "unknown cost",
        ("other", "--tube", "C"): "no tube 'C'",
        ("other", "--since", "2030-01-01"): "no LED run is stored",
        (" other",): "a space at one end",
    }
    for options, message in refusals.items():
        done = cli("refit", "--tag", *options, "--db", sqlite_url)
        assert done.returncode == 2
        assert message in done.stderr
    assert count(sqlite_database, Tag) == 2


def test_the_order_of_dates_does_not_change_the_model(fill, run, database, database_url):
    fill(database_url)
    run("refit", "--tag", "whole")
    last = run("refit", "--tag", "backwards", "--since", after(days=2).isoformat())
    run("refit", "--tag", "backwards")
    assert models(last) == [("A", "polya")]
    assert results(database, "backwards") == results(database, "whole")


def test_the_oldest_good_gain_pins_the_model_however_far_the_work_runs_ahead(
    fill, run_on, sqlite_url, sqlite_database, monkeypatch
):
    fill(sqlite_url)
    with sqlite_database.write() as session:
        session.execute(delete(ModelPin))
    ahead = run_on(sqlite_url, "refit", "--tag", "ahead")
    monkeypatch.setattr(fitting, "RUNS_PER_TRANSACTION", 1)
    for module in (batching, fitting):
        monkeypatch.setattr(module, "LARGEST_CHUNK", 1)
    run_on(sqlite_url, "refit", "--tag", "in step")
    assert sorted(models(ahead)) == [("A", "polya")] * 3 + [("B", "smirnov")]
    assert results(sqlite_database, "ahead") == results(sqlite_database, "in step")


def test_an_interrupted_refit_resumes(fill, run, cli, database, database_url, monkeypatch):
    fill(database_url)
    run("refit", "--tag", "whole")
    monkeypatch.setattr(fitting, "RUNS_PER_TRANSACTION", 1)
    interrupt_after(monkeypatch, fitting, "record", 3)
    assert cli("refit", "--tag", "broken", "--db", database_url).returncode == 130
    assert count(database, Gain, tag="broken") == 3
    assert len(run("refit", "--tag", "broken")["gain"]) == 1
    assert results(database, "broken") == results(database, "whole")


def test_a_scan_that_has_grown_is_refitted(fill, run, archive, database, database_url):
    fill(database_url)
    [before] = run("refit", "--tag", "new", "--tube", "B")["gain"]
    write(archive / "B/F1Title00004.txt", at=after(minutes=40), tube=OTHER_TYPE)
    fill(database_url)
    [grown] = run("refit", "--tag", "new", "--tube", "B")["gain"]
    assert grown["gain_error"] < before["gain_error"]
    assert count(database, Gain, tag="new") == 1


def test_a_worker_of_another_version_is_refused(
    fill, cli, sqlite_url, sqlite_database, monkeypatch
):
    fill(sqlite_url)
    monkeypatch.setattr(fitting, "software_version", lambda: "2.0")
    monkeypatch.setattr(analysis, "software_version", lambda: "1.0")
    done = cli("refit", "--tag", "new", "--db", sqlite_url)
    assert done.returncode == 1
    assert "a worker has pmtbench 1.0; it needs 2.0" in done.stderr
    assert count(sqlite_database, Gain, tag="new") == 0


@pytest.mark.long
def test_a_cluster_gives_the_local_results_though_a_worker_is_killed(
    fill, archive, run_on, sqlite_url, sqlite_database, tmp_path, monkeypatch
):
    distributed = pytest.importorskip("distributed")
    write_nights(archive / "C", [1] * 12)
    fill(sqlite_url)
    with sqlite_database.write() as session:  # So that the model is chosen on the cluster too.
        session.execute(delete(ModelPin))
    monkeypatch.setenv("DASK_TEMPORARY_DIRECTORY", str(tmp_path))
    file = tmp_path / "scheduler.json"
    worker = "worker", "--scheduler-file", file, "--nthreads", "1", "--no-nanny"
    with (
        ThreadPoolExecutor() as threads,
        dask_process("scheduler", "--port", "0", "--scheduler-file", file),
        dask_process(*worker, "--name", "doomed") as doomed,
        dask_process(*worker),
        distributed.Client(scheduler_file=file, timeout=120) as client,
    ):
        run_on(sqlite_url, "refit", "--tag", "local")
        client.wait_for_workers(2)
        workers = client.scheduler_info()["workers"]
        [address] = [address for address in workers if workers[address]["name"] == "doomed"]
        psutil.Process(doomed.pid).suspend()  # Whatever it is given, it will die holding.

        def kill_once_busy():
            while not client.processing()[address]:
                time.sleep(0.02)
            doomed.kill()

        killing = threads.submit(kill_once_busy)
        scheduler = json.loads(file.read_text())["address"]
        done = run_on(sqlite_url, "refit", "--tag", "cluster", "--scheduler", scheduler)
        killing.result(timeout=60)
        assert len(client.nthreads()) == 1
    assert len(done["gain"]) == 16
    assert results(sqlite_database, "cluster") == results(sqlite_database, "local")
