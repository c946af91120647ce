from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

from pmtbench.calib.toys import R1408
from pmtbench.service.store import jobs
from pmtbench.service.store.runs import NewRun, upload_run

LEASE = timedelta(minutes=1)


def upload(database, day=0, label=None, serial="A", spectrum=None, kind="led", **details):
    taken_at = datetime(2027, 1, 1, tzinfo=UTC) + timedelta(days=day)
    spectrum = spectrum or R1408.spectrum(1, 1000, seed=round(day * 100))
    with database.write() as session:
        return upload_run(session, NewRun(serial, kind, taken_at, spectrum, **details), label)[0]


def claim(database, worker, lease=LEASE):
    with database.write() as session:
        return jobs.claim_job(session, worker, lease)


def finish(database, job):
    with database.write() as session:
        return jobs.finish_job(session, job)


def test_a_scan_is_fitted_after_its_runs(database):
    run = upload(database)
    of_run = claim(database, "first")
    assert of_run.run_id == run.id
    assert claim(database, "second") is None
    assert finish(database, of_run)
    assert claim(database, "second").run_id is None


def test_no_job_is_given_to_two_workers(database):
    runs = {upload(database, day).id for day in range(30)}

    def take_all(worker):
        return [job.run_id for job in iter(lambda: claim(database, worker), None)]

    with ThreadPoolExecutor(4) as pool:
        taken = [run for share in pool.map(take_all, "abcd") for run in share]
    assert sorted(taken) == sorted(runs)


def test_the_late_result_of_an_expired_lease_is_refused(database):
    upload(database)
    late = claim(database, "slow", -LEASE)
    assert not finish(database, late)
    again = claim(database, "quick")
    assert (again.id, again.attempts) == (late.id, 2)
    assert not finish(database, late)
    assert finish(database, again)


def test_a_scan_s_result_is_refused_if_a_run_arrived_meanwhile(database):
    upload(database, label="night")
    finish(database, claim(database, "worker"))
    of_scan = claim(database, "worker")
    upload(database, day=0.1, label="night")
    assert not finish(database, of_scan)


def test_an_outage_does_not_use_up_an_attempt_but_a_death_does(database):
    upload(database)
    claim(database, "worker")
    with database.write() as session:
        jobs.hand_back_job(session, "worker")
    assert claim(database, "worker").attempts == 1
    with database.write() as session:
        jobs.retire_worker(session, "worker")
    assert claim(database, "worker").attempts == 2
