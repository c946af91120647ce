"""Each folder here holds what one version wrote, and what its API answered. Never change them.

`python -m` and this module writes the folder of the present version.
"""

import json
import shutil
import sqlite3
from contextlib import closing
from importlib.metadata import version
from pathlib import Path

import httpx
import pytest

from pmtbench.service.alarms.lifecycle import acknowledge, record_event
from pmtbench.service.alarms.monitor import Monitor
from pmtbench.service.config import load_config
from pmtbench.service.store.schema import open_database
from tests.service.rig import simulated_rig
from tests.service.serving import serving
from tests.service.test_config import UNCOMMENTED

HERE = Path(__file__).parent
ROUTES = [
    "/tubes/SIM-R1408/gains",
    "/tubes/SIM-R1408/gains?per=run",
    "/tubes/SIM-R1408/baselines",
    "/tubes/SIM-R1408/events",
    "/plans",
    "/scans",
    "/runs/2",
    "/alarms/1",
]


def answers(database):
    with serving(database) as url, httpx.Client(base_url=f"{url}/api/v1", timeout=60) as api:
        found = {route: api.get(route).raise_for_status().json() for route in ROUTES}
        spectrum = api.get("/runs/2/spectrum").json()
    sums = {name: round(sum(spectrum[name]), 6) for name in ("edges", "counts")}
    return found | {"spectrum": sums | {"fitted": round(sum(spectrum["fit"]["expected"]), -2)}}


def part_of(new, old):
    """`new` without the fields that were added since `old`."""
    if isinstance(old, dict):
        return {key: part_of(new[key], value) for key, value in old.items()}
    if isinstance(old, list):
        return [part_of(*pair) for pair in zip(new, old, strict=True)]
    return new


@pytest.mark.parametrize("stored", sorted(HERE.glob("v*")), ids=lambda folder: folder.name)
def test_what_a_release_stored_opens_whole(stored, tmp_path, cli):
    folder = shutil.copytree(stored, tmp_path / "lab")
    expected = json.loads((folder / "answers.json").read_text())
    config = load_config(folder / "bench.toml")
    assert part_of(config.plans["nightly"].model_dump(), expected["plan"]) == expected["plan"]
    assert cli("db", "upgrade", "--config", folder / "bench.toml").returncode == 0
    with open_database(config.database.url) as database:
        assert part_of(answers(database), expected["api"]) == expected["api"]


def write_this_version(folder):
    folder.mkdir()
    plan = {"schedule": "0 22 * * *", "led_volts": [2.6, 2.9], "led_events": 100_000}
    with simulated_rig(folder, plan) as rig, rig.started():
        for gain_factor in (1, 1.1):
            rig.bench.set_tube(gain_factor=gain_factor)
            rig.scan()
        Monitor(rig.database, rig.config, rig.clock).review()
        with rig.database.write() as session:
            now = rig.clock.now()
            acknowledge(session, 1, now, name="day shift", comment="looking into it")
            record_event(session, 1, now, name="day shift", reason="new cable", new_baseline=False)
        api = answers(rig.database)
    with closing(sqlite3.connect(folder / "pmtbench.db")) as database:
        database.executescript("PRAGMA page_size = 1024; VACUUM")
    (folder / "bench.toml").write_text(UNCOMMENTED)
    plan = load_config(folder / "bench.toml").plans["nightly"].model_dump()
    (folder / "answers.json").write_text(json.dumps({"plan": plan, "api": api}, indent=1) + "\n")


if __name__ == "__main__":
    write_this_version(HERE / f"v{version('pmtbench')}")
