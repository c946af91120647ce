import json
from datetime import UTC, datetime

import pytest

from pmtbench.service.alarms.lifecycle import raise_alarm
from tests.service.alarms.lab import Lab, night

SERIAL = "[bold]=1+1"
LONG_AGO = (datetime(2020, 1, 1, 22, tzinfo=UTC) - night(0)).days


@pytest.fixture
def run(cli, lab, sqlite_url):
    lab.upload(SERIAL, [1, 1.04], LONG_AGO)
    lab.upload("steady", [1, 1], LONG_AGO)
    return lambda *arguments: cli(*arguments, "--db", sqlite_url)


def records(done):
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


@pytest.mark.long
def test_alarms_are_listed_and_filtered(run):
    [alarm] = records(run("alarms", "--json", "--state", "open", "--tube", SERIAL))
    assert (alarm["tube"], alarm["kind"]) == (SERIAL, "gain_step")
    assert alarm["taken_at"] == "2020-01-02T22:00:00Z"
    assert SERIAL in run("alarms").stdout
    assert records(run("alarms", "--json", "--tube", "steady")) == []
    assert records(run("alarms", "--json", "--state", "closed")) == []


@pytest.mark.long
def test_an_operator_shelves_acknowledges_and_starts_a_new_baseline(run):
    signed = ("--name", "day shift", "--json")
    for action, state in (
        (("shelve", 1, "--until", "2999-01-01"), "shelved"),
        (("unshelve", 1), "active"),
        (("acknowledge", 1, "--comment", "new cable"), "acknowledged"),
    ):
        assert records(run("alarms", *action, *signed))[0]["state"] == state
    events = records(run("event", SERIAL, "steady", "--reason", "cable", "--new-baseline", *signed))
    assert [event["tube"] for event in events] == [SERIAL, "steady"]
    [alarm] = records(run("alarms", "--json"))
    assert (alarm["state"], alarm["comment"]) == ("closed", "new cable")


@pytest.mark.long
def test_many_are_acknowledged_at_once_but_a_safety_stop_only_by_its_id(run, lab):
    lab.upload("other", [1, 0.9], LONG_AGO)
    with lab.database.write() as session:
        stop = raise_alarm(session, "safety_stop", "critical", "Leak.", night(0), bench="B").id
    signed = ("--name", "day shift", "--json")
    assert [x["id"] for x in records(run("alarms", "acknowledge", "--all", *signed))] == [1, 2]
    done = records(run("alarms", "acknowledge", stop, 1, *signed))
    assert [alarm["state"] for alarm in done] == ["acknowledged"] * 2


def test_a_command_given_only_the_database_judges_by_the_service_s_limits(run, lab):
    service = Lab(lab.database, alarms={"warning_percent": 1.5})
    service.add("tight", [1, 1.019], LONG_AGO)
    service.monitor.tick()
    assert run("event", "tight", "--name", "day shift", "--reason", "dusted").returncode == 0
    assert [alarm.state for alarm in lab.alarms("tight")] == ["active"]


@pytest.mark.long
def test_an_event_alone_leaves_the_baseline(run):
    assert run("event", SERIAL, "--name", "day shift", "--reason", "dusted").returncode == 0
    assert records(run("alarms", "--json"))[0]["state"] == "active"


@pytest.mark.long
@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("alarms --state odd", "not one of open"),
        ("alarms --json acknowledge 1 --name n", "after `acknowledge`"),
        ("alarms acknowledge --name n", "either the alarms' ids or --all"),
        ("alarms acknowledge 1 9 --name n", "no alarm 9"),
        ("event absent --name n --reason r", "no tube 'absent'"),
        ("event steady --name n --reason=", "reason: "),
        ("event steady --name n --reason r --at 2999-01-01", "in the future"),
    ],
)
def test_bad_input_is_exit_2_with_the_cause(run, arguments, cause):
    done = run(*arguments.split())
    assert done.returncode == 2
    assert cause in done.stderr
