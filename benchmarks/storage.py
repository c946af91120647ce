"""What storing costs: the database's growth a night, long uploads, and refusing a large body."""

import json
import tempfile
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

import httpx

from benchmarks.scorecard import Scorecard
from pmtbench.calib.toys import R1408
from pmtbench.service.stopping import StopFlag, repeating
from pmtbench.service.store.schema import open_database
from pmtbench.service.workers.draining import wait_for_fits
from pmtbench.service.workers.worker import Worker
from tests.service.rig import simulated_rig
from tests.service.serving import serving

NIGHTS = 3
START = datetime(2026, 1, 1, tzinfo=UTC)


def growth(card, folder):
    """Of a SQLite file under the default plan. The first night also fills the empty tables."""
    with simulated_rig(folder, {}) as rig, rig.started():
        sizes = []
        for _ in range(NIGHTS + 1):
            rig.scan()
            rig.gains()
            sizes.append(Path(rig.database.name).stat().st_size)
    card.check("growth a night for one tube, kB", (sizes[-1] - sizes[0]) / NIGHTS / 1e3, most=200)


def upload_scan(api, database, label, count):
    """Seconds of CPU for a run, in the server and a worker that keeps up; and the scan's gain."""
    worker, started = Worker(database, "benchmark"), time.process_time()
    for number in range(count):
        spectrum = R1408.spectrum(0.5 + number % 4 / 2, 20_000, seed=7000 + number)
        run = {
            "tube": label,
            "scan": label,
            "kind": "led",
            "taken_at": (START + timedelta(minutes=number)).isoformat(),
            "unit": "nVs",
            "edges": spectrum.edges.tolist(),
            "counts": spectrum.counts.tolist(),
        }
        api.post("/runs", json=run).raise_for_status()
        while worker.do_one_job():
            continue
    with repeating("Fits", worker.do_one_job, every_s=0.2):
        wait_for_fits(database, StopFlag())
    [gain] = api.get(f"/tubes/{label}/gains").json()["items"]
    return (time.process_time() - started) / count, gain


def uploads(card, folder):
    with (
        open_database(str(folder / "uploads.db"), create=True) as database,
        serving(database) as url,
        httpx.Client(base_url=f"{url}/api/v1", trust_env=False, timeout=60) as api,
    ):
        short, _ = upload_scan(api, database, "short", 20)
        long, gain = upload_scan(api, database, "long", 250)
        card.check("CPU a run: 250 under one label over 20", long / short, most=1.2)
        card.check("250 runs: the gain is ok", gain["status"] == "ok", least=1)
        card.check("250 runs: gain off by, %", abs(100 * (gain["gain"] / R1408.gain - 1)), most=0.5)

        body = json.dumps(dict.fromkeys(map(hex, range(550_000)), 0))
        started = time.process_time()
        reply = api.post("/runs", content=body, headers={"Content-Type": "application/json"})
        seconds = time.process_time() - started
        card.check(f"{len(body) / 1e6:.0f} MB of unknown keys: CPU to refuse, s", seconds, most=1)
        card.check("and the status", reply.status_code, least=422, most=422)


def main():
    card = Scorecard()
    for measure in (growth, uploads):
        with tempfile.TemporaryDirectory() as folder:
            measure(card, Path(folder))
    card.finish()


if __name__ == "__main__":
    main()
