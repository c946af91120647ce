import pytest

from pmtbench.service.archive import fitting
from pmtbench.service.store.alarm_tables import Baseline, Notification
from pmtbench.service.store.runs import NewRun, upload_run
from pmtbench.service.store.tables import Gain, Job, Scan, Tube
from pmtbench.service.store.tubes import pin_model
from pmtbench.service.workers.worker import Worker
from tests.service.archive.files import (
    TUBE,
    after,
    count,
    everything,
    interrupt_after,
    write_nights,
)


@pytest.fixture(autouse=True)
def refitted(archive, run):
    """Tag "new" has the last of tube A's two nights, and nothing of tube B."""
    write_nights(archive / "A", [1, 1])
    write_nights(archive / "B", [1])
    run("import", archive, "--pattern", "{tube}/*")
    run("refit", "--tag", "new", "--model", "gauss", "--since", after(days=1).isoformat())


def upload_night(database, days):
    with database.write() as session:
        spectrum = TUBE.spectrum(1.0, 60_000, seed=days)
        return upload_run(session, NewRun("A", "led", after(days=days), spectrum), None)[0]


def work_off_the_queue(database):
    while Worker(database, "worker").do_one_job():
        pass


def followed(database):
    return [tube.tag for tube in everything(database, Tube)]


def history(run):
    return [gain["model"] for gain in run("history", "A")[None]]


def test_tags_are_listed_with_their_coverage(run):
    original, new = run("tags")[None]
    assert (
        original.items() >= {"tubes": 2, "scans": 3, "scans_lacking": 0, "default_for": 2}.items()
    )
    assert new == {
        "tag": "new",
        "model": "gauss",
        "cost": "poisson",
        "method": "fit",
        "tubes": 1,
        "scans": 1,
        "scans_lacking": 1,
        "since": "2019-03-05T20:00:00Z",
        "until": "2019-03-05T20:00:00Z",
        "default_for": 0,
    }


def test_a_new_default_rebuilds_history_and_baselines_and_can_be_undone(run, database):
    def baseline():
        return [each.gain for each in everything(database, Baseline, tube_id=1)]

    run("refit", "--tag", "other", "--model", "smirnov", "--since", after(days=1).isoformat())
    before = baseline()
    run("tags", "use", "other")
    assert followed(database) == ["other", "original"]
    assert history(run) == ["smirnov"] * 2
    assert before != baseline() != []
    run("tags", "use", "original")
    assert history(run) == ["polya"] * 2
    assert baseline() == before
    assert count(database, Notification) == 0


def test_new_nights_follow_the_default_and_none_vanishes_on_going_back(run, database):
    upload_night(database, 2)  # Its jobs still wait under the old tag.
    run("tags", "use", "new")
    with database.write() as session:  # As a model in bench.toml does.
        pin_model(session, 1, "new", "polya")
    upload_night(database, 3)
    work_off_the_queue(database)
    assert history(run) == ["gauss"] * 4
    assert count(database, Gain, tube_id=1, tag="original") == 3
    assert run("tags", "use", "original")["summary"][0]["scans"] == 1
    assert history(run) == ["polya"] * 4


def test_workers_finish_an_interrupted_switch(run, cli, database, database_url, monkeypatch):
    interrupt_after(monkeypatch, fitting, "record", 0)
    assert cli("tags", "use", "new", "--db", database_url).returncode == 130
    assert count(database, Job, tag="new") == 1
    work_off_the_queue(database)
    assert history(run) == ["gauss"] * 2


def test_a_scan_still_running_is_left_to_its_bench(run, database):
    running = upload_night(database, 2).scan_id
    with database.write() as session:
        session.get(Scan, running).state = "running"
    assert [gain["scan_id"] for gain in run("tags", "use", "new")["gain"]] == [1]


def test_named_tubes_are_switched_alone(cli, database, database_url):
    assert "no tag 'nwe'" in cli("tags", "use", "nwe", "--db", database_url).stderr
    assert (
        cli("tags", "use", "new", "--tube", "A", "--tube", "C", "--db", database_url).returncode
        == 2
    )
    assert cli("tags", "--db", database_url, "use", "new", "--tube", "B").returncode == 0
    assert followed(database) == ["original", "new"]
