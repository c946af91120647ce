"""Each folder here holds what one version wrote, and what its API answered. Never change them.

`python -m` and this module writes the folder of the present version.
"""

import json
import shutil
import sqlite3
import subprocess
from contextlib import closing
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory

import httpx
import psycopg
import pytest
from sqlalchemy import MetaData, create_engine, select

from pmtbench.service.alarms.lifecycle import acknowledge, record_event
from pmtbench.service.alarms.monitor import Monitor
from pmtbench.service.config import load_config
from pmtbench.service.config.urls import parse_url
from pmtbench.service.store.schema import open_database
from tests.postgres import Cluster, server_programs
from tests.service.conftest import postgres_url
from tests.service.rig import simulated_rig
from tests.service.serving import serving
from tests.service.test_config import UNCOMMENTED

__all__ = ["postgres_url"]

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

each_version = pytest.mark.parametrize("stored", sorted(HERE.glob("v*")), ids=lambda it: it.name)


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


def stored_values(url):
    """Every table's rows, each as a dict."""
    engine, tables = create_engine(parse_url(str(url))), MetaData()
    with engine.connect() as connection:
        tables.reflect(connection, only=lambda name, _: name != "alembic_version")
        found = {
            name: [dict(row) for row in connection.execute(_in_order(table)).mappings()]
            for name, table in tables.tables.items()
        }
    engine.dispose()
    return found


def _in_order(table):
    return select(table).order_by(*table.primary_key)


def assert_opens_whole(url, expected_answers, cli):
    before = stored_values(url)
    assert len(before["runs"]) == 8
    assert cli("db", "upgrade", "--db", url).returncode == 0
    assert part_of(stored_values(url), before) == before
    with open_database(str(url)) as database:
        assert part_of(answers(database), expected_answers) == expected_answers


@each_version
def test_a_stored_configuration_means_the_same(stored):
    expected = json.loads((stored / "answers.json").read_text())["plan"]
    plan = load_config(stored / "bench.toml").plans["nightly"]
    assert part_of(plan.model_dump(), expected) == expected


@each_version
def test_a_stored_sqlite_database_opens_whole(stored, tmp_path, cli):
    expected = json.loads((stored / "answers.json").read_text())["api"]
    assert_opens_whole(shutil.copy(stored / "pmtbench.db", tmp_path), expected, cli)


@each_version
def test_a_stored_postgres_database_opens_whole(stored, postgres_url, cli):
    with psycopg.connect(postgres_url) as connection:
        connection.execute((stored / "postgres.sql").read_text("utf-8"))
    assert_opens_whole(postgres_url, json.loads((stored / "postgres.json").read_text()), cli)


def two_nights(folder, url=None):
    """Fills a database, and gives the API's answers."""
    plan = {"schedule": "0 22 * * *", "led_volts": [2.6, 2.9], "led_events": 100_000}
    with simulated_rig(folder, plan, url=url) as rig, rig.started():
        for gain_factor in (1, 1.1):
            rig.bench.set_tube(gain_factor=gain_factor)
            rig.scan()
        Monitor(rig.database, rig.config, rig.clock).review()
        with rig.database.write() as session:
            now = rig.clock.now()
            acknowledge(session, 1, now, name="day shift", comment="looking into it")
            record_event(session, 1, now, name="day shift", reason="new cable", new_baseline=False)
        return answers(rig.database)


def write_json(path, content):
    path.write_text(json.dumps(content, indent=1) + "\n")


def write_this_version(folder):
    folder.mkdir()
    (folder / "bench.toml").write_text(UNCOMMENTED)
    plan = load_config(folder / "bench.toml").plans["nightly"].model_dump()
    with TemporaryDirectory() as scratch:
        write_json(folder / "answers.json", {"plan": plan, "api": two_nights(scratch)})
        copy = shutil.copy(Path(scratch) / "pmtbench.db", folder)
    with closing(sqlite3.connect(copy)) as database:
        database.executescript("PRAGMA page_size = 1024; VACUUM")
    with TemporaryDirectory() as scratch, Cluster() as cluster:
        write_json(folder / "postgres.json", two_nights(scratch, cluster.url))
        dump = [server_programs() / "pg_dump", "--inserts", "--no-owner", cluster.url]
        lines = subprocess.check_output(dump, text=True).splitlines(keepends=True)
    # Without comments and psql's own commands, any client can load it.
    statements = [line for line in lines if line.strip() and not line.startswith(("--", "\\"))]
    (folder / "postgres.sql").write_text("".join(statements), "utf-8")


if __name__ == "__main__":
    write_this_version(HERE / f"v{version('pmtbench')}")
