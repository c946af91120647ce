from datetime import timedelta

from pmtbench.service.queries import night as night_query
from pmtbench.service.queries.overview import MOST_SHOWN, TREND_POINTS
from pmtbench.service.store.jobs import enqueue_scan
from pmtbench.service.store.tables import FIRST_TAG, Step
from pmtbench.service.store.tubes import ensure_tube
from tests.service.api.client import get
from tests.service.api.seeding import (
    add_alarm,
    add_gain,
    add_plan,
    add_scan,
    add_voltage_scan,
    night,
)
from tests.service.api.test_tubes import review

HOUR = timedelta(hours=1)


def test_the_overview_is_bounded_and_puts_trouble_first(api, database):
    empty = get(api, "/overview")
    assert (empty["last_night"], empty["tubes"], empty["next_plan"]) == (None, [], None)

    with database.write() as session:
        for number in range(MOST_SHOWN + 5):
            ensure_tube(session, f"A{number:02}")
        ensure_tube(session, "on the bench").bench = "bench-1"
        add_alarm(session, "worst", night(0), severity="critical")
        add_alarm(session, "worse", night(0))
        for number in range(-TREND_POINTS, 0):
            add_gain(session, "worst", night(number), 1 + number / 100)
        add_gain(session, "worst", night(-1.5), 0.1, hv=1200)
        add_gain(session, "worst", night(-1.4), 5.0, status="suspect")
        add_voltage_scan(session, "worst", night(0), [1400, 1500])
        add_plan(session, "later", next_due_at=night(12))
        add_plan(session, "sooner", next_due_at=night(11))
        add_plan(session, "by hand")
        add_scan(session, night(9), state="queued")
        add_scan(session, night(10), state="running")
    overview = get(api, "/overview")
    serials = [tube["serial"] for tube in overview["tubes"]]
    assert serials[:4] == ["worst", "worse", "on the bench", "A00"]
    assert (len(serials), overview["tubes_total"]) == (MOST_SHOWN, MOST_SHOWN + 8)
    trend = [point["gain"] for point in overview["tubes"][0]["trend"]]
    assert trend == [1 + number / 100 for number in range(1 - TREND_POINTS, 0)]
    assert [alarm["tube"] for alarm in overview["alarms"]] == ["worst", "worse"]
    assert (overview["open_alarms"], overview["health"]["workers"]["alive"]) == (2, 0)
    assert overview["next_plan"]["name"] == "sooner"
    assert [scan["state"] for scan in overview["unfinished_scans"]] == ["running", "queued"]


def test_one_tubes_many_alarms_crowd_no_other_alarmed_tube_out(api, database):
    with database.write() as session:
        for number in range(MOST_SHOWN):
            ensure_tube(session, f"A{number:02}")
        for number in range(MOST_SHOWN):
            for kind in ("gain_step", "pedestal_shift"):
                add_alarm(session, f"Z{number:02}", night(0), kind)
    serials = [tube["serial"] for tube in get(api, "/overview")["tubes"]]
    assert serials == [f"Z{number:02}" for number in reversed(range(MOST_SHOWN))]


def test_each_night_gets_the_verdict_of_its_worst_news(api, database, monkeypatch):
    def verdict():
        last = get(api, "/overview")["last_night"]
        return last["verdict"], *last["reasons"]

    with database.write() as session:
        add_scan(session, night(0), state="missed", started_at=None, message="Nobody was there.")
    assert verdict() == (
        "failed",
        "Scan 1 was missed. Nobody was there.",
        "No tube got a good gain.",
    )

    with database.write() as session:
        add_gain(session, "A", night(1), 0.09)
        add_gain(session, "A", night(1), None, status="failed", tag="refit")
        add_scan(session, night(1.9), state="aborted", started_at=None)
    assert verdict() == ("good",)

    with database.write() as session:
        enqueue_scan(session, FIRST_TAG, 1, add_scan(session, night(2)).id)
    assert verdict() == ("pending", "1 fit is waiting.")

    with database.write() as session:
        scan = add_scan(session, night(3))
        session.add(Step(scan_id=scan.id, number=1, skipped_because="no trigger", summary={}))
        add_gain(session, "A", night(3), 0.09, scan=scan)
        add_gain(session, "B", night(3) + HOUR, 0.09, status="suspect")
    assert verdict() == ("attention", "1 gain is suspect.", "1 step was skipped.")

    with database.write() as session:
        add_gain(session, "A", night(4), 0.1)
        add_alarm(session, "A", night(4))
    assert verdict() == ("attention", "1 alarm is open.")

    with database.write() as session:
        failed = add_scan(session, night(5), state="failed")
        for serial in "ABC":
            add_gain(session, serial, night(5) + HOUR, 0.09)
    monkeypatch.setattr(night_query, "MOST_SCANS", 2)
    assert verdict() == ("failed", f"Scan {failed.id} failed.")
    last = get(api, "/overview")["last_night"]
    assert (last["gains_ok"], last["scans_total"], last["truncated"]) == (2, 2, True)


def test_the_headlines_agree_with_the_numbers(api, database):
    def headlines():
        overview = get(api, "/overview")
        found = overview["night_headline"], overview["movement_headline"]
        return [(each["tone"], each["title"], *each["lines"]) for each in found]

    assert [tone for tone, *_ in headlines()] == ["quiet", "quiet"]
    with database.write() as session:
        for number in range(8):
            add_gain(session, "A", night(number), 0.1)
    review(database, "A")
    assert headlines() == [
        ("quiet", "The last scan, 3 days ago, went well", "1 of 1 gain good."),
        ("quiet", "No movement seen so far", "A has no new gain to compare."),
    ]
    with database.write() as session:
        add_gain(session, "A", night(9.5), 0.1002)
    review(database, "A")
    assert headlines() == [
        ("good", "The night went well", "1 of 1 gain good."),
        ("good", "No tube has moved", "The farthest is 0.2 % from its baseline."),
    ]
    with database.write() as session:
        add_scan(session, night(10), state="paused", message="Disk full.", steps_total=15)
    assert headlines()[0] == ("warning", "A scan is paused", "Disk full.", "0 of 15 steps done.")
    with database.write() as session:
        add_alarm(session, "A", night(9.5), kind="fits_failing")
        add_alarm(session, "B", night(0), kind="fits_failing")
    night_headline, movement = headlines()
    assert night_headline[2] == "1 of the 2 open alarms is from this night."
    assert movement[1] == "No tube has moved"
