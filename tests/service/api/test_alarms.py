from pmtbench.service.alarms.lifecycle import mark_recovered
from pmtbench.service.store.tubes import find_tube
from tests.service.api.client import column, get, paged, refused_field
from tests.service.api.seeding import add_alarm, night, stamp

SIGNED = {"name": "night shift"}


def test_alarms_are_listed_newest_first_by_tube_and_state(api, database):
    with database.write() as session:
        of_b = add_alarm(session, "B", night(2), severity="critical")
        of_a = add_alarm(session, "A", night(1))
        of_service = add_alarm(session, None, night(3), kind="worker_dead")
    assert paged(api, "/alarms", "id", limit=2) == [[of_service, of_b], [of_a]]
    assert column(api, "/alarms", "tube") == [None, "B", "A"]
    [alarm] = get(api, "/alarms", tube="B")["items"]
    assert (
        alarm.items()
        >= {
            "kind": "gain_step",
            "severity": "critical",
            "state": "active",
            "message": "Check the cable.",
            "taken_at": stamp(night(2)),
        }.items()
    )
    api.post(f"/alarms/{of_a}/acknowledge", json=SIGNED)
    assert column(api, "/alarms", "id", state="acknowledged") == [of_a]
    assert len(column(api, "/alarms", "id", state="open")) == 3
    assert api.get("/alarms?state=loud").status_code == 422
    assert api.get("/alarms?tube=C").status_code == 404


def test_an_alarm_is_shelved_acknowledged_and_closed_with_its_history(api, database):
    with database.write() as session:
        path = f"/alarms/{add_alarm(session, 'A', night(1))}"
    assert refused_field(api.post(f"{path}/acknowledge", json={"comment": "seen"})) == "name"
    assert refused_field(api.post(f"{path}/acknowledge", json={"name": "  "})) == "name"
    past, future = ({"until": stamp(night(number))} | SIGNED for number in (9, 12))
    assert refused_field(api.post(f"{path}/shelve", json=past)) == "until"
    assert api.post(f"{path}/shelve", json=future).json()["shelved_until"] == future["until"]
    assert api.post(f"{path}/unshelve", json=SIGNED).json()["state"] == "active"

    with database.write() as session:
        mark_recovered(session, "gain_step", night(2), tube_id=find_tube(session, "A").id)
    closed = api.post(f"{path}/acknowledge", json=SIGNED | {"comment": "new cable"}).json()
    assert closed == get(api, path)
    assert (closed["state"], closed["acknowledged_by"]) == ("closed", "night shift")
    assert (closed["comment"], closed["acknowledged_at"]) == ("new cable", stamp(night(10)))
    actions = [change["action"] for change in closed["history"]]
    assert actions == ["raised", "shelved", "unshelved", "recovered", "acknowledged", "closed"]
    assert api.post(f"{path}/shelve", json=future).status_code == 409
    assert api.post("/alarms/99/acknowledge", json=SIGNED).status_code == 404


def test_many_alarms_are_acknowledged_together_or_not_at_all(api, database):
    with database.write() as session:
        ids = [add_alarm(session, serial, night(1)) for serial in "ABC"]
    assert api.post("/alarms/acknowledge", json=SIGNED | {"ids": [*ids, 99]}).status_code == 404
    assert refused_field(api.post("/alarms/acknowledge", json=SIGNED | {"ids": []})) == "ids"
    done = api.post("/alarms/acknowledge", json=SIGNED | {"ids": ids[:2]}).json()["items"]
    assert [(x["tube"], x["state"]) for x in done] == [("A", "acknowledged"), ("B", "acknowledged")]
    assert column(api, "/alarms", "id", state="active") == ids[2:]
