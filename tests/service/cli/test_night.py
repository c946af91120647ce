"""Whole nights, with every part in a process of its own."""

import json
import re
import signal
import subprocess

import httpx
import pytest

from pmtbench.service.store.schema import open_database
from pmtbench.service.store.tables import Scan
from pmtbench.simulator import R1408, FastClock, SimulatedBench
from tests.postgres import free_port
from tests.processes import eventually, fast_simulator, running, served_url
from tests.service.rig import SHORT_PLAN, bench_settings, write_config

# Groups are started first, so that no long test is left to run alone at the end.
pytestmark = pytest.mark.xdist_group("night")

ENDLESS_PLAN = {"led_volts": [2.7], "pedestal_events": 1000, "led_events": 100_000_000}


def initialised(cli, folder, scope, generator):
    path = folder / "bench.toml"
    assert cli("init", "--config", path).returncode == 0
    text = path.read_text().replace("VICP::127.0.0.1::INSTR", scope)
    path.write_text(text.replace("TCPIP::127.0.0.1::5025::SOCKET", generator))
    return path


def scan_state(folder):
    with open_database(str(folder / "pmtbench.db")) as database, database.read() as session:
        return session.get_one(Scan, 1).state


@pytest.mark.timeout(600)  # It waits through thirty runs, and polls in real time.
def test_the_default_plan_is_started_by_its_schedule_and_gives_the_true_gain(cli, tmp_path):
    with fast_simulator() as simulator:
        path = initialised(cli, tmp_path, simulator["scope"], simulator["generator"])
        path.write_text(path.read_text().replace("0 22 * * *", "*/3 * * * * *"))
        with running("serve", "--config", path, "--port", 0) as service:
            url = served_url(service)
            api = httpx.Client(base_url=f"{url}/api/v1", timeout=60)
            gains = eventually(lambda: api.get("/tubes/SIM-R1408/gains").json()["items"])
            scan = api.get(f"/scans/{gains[0]['scan_id']}").json()
            assert httpx.get(f"{url}/healthz", timeout=60).status_code == 200
    assert (scan["source"], scan["state"], len(scan["runs"])) == ("schedule", "done", 30)
    assert gains[0]["status"] == "ok"
    assert gains[0]["gain"] == pytest.approx(0.093564, rel=0.005)


def test_the_service_is_healthy_as_soon_as_it_answers(tmp_path):
    with running("serve", "--db", tmp_path / "new.db", "--port", 0) as service:
        assert httpx.get(f"{served_url(service)}/healthz", timeout=60).status_code == 200


def test_run_prints_the_gain_and_nothing_else(cli, tmp_path):
    with SimulatedBench((R1408,), clock=FastClock(), seed=1) as bench:
        path = write_config(tmp_path, bench_settings(bench.resources, bench.tubes, SHORT_PLAN))
        result = cli("run", "--config", path, "--json")
        assert not bench.outputs_on
    assert result.returncode == 0
    gain = json.loads(result.stdout)
    assert (gain["tube"], gain["status"]) == (R1408.serial, "ok")
    assert gain["gain"] == pytest.approx(R1408.gain, rel=0.02)


@pytest.fixture
def slow_bench(tmp_path):
    with SimulatedBench((R1408,), seed=1) as bench:
        write_config(tmp_path, bench_settings(bench.resources, bench.tubes, ENDLESS_PLAN))
        yield bench


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_aborts_run_with_the_outputs_off(slow_bench, tmp_path, number):
    with running("run", cwd=tmp_path, stderr=subprocess.PIPE) as process:
        eventually(lambda: slow_bench.led_on)
        process.send_signal(number)
        assert "Traceback" not in process.communicate()[1]
    assert process.returncode == 1
    assert not slow_bench.outputs_on
    assert scan_state(tmp_path) == "aborted"


def test_after_a_kill_serve_resumes_the_scan_and_keeps_others_off(slow_bench, tmp_path, cli):
    with running("run", cwd=tmp_path) as process:
        eventually(lambda: slow_bench.led_on)
        process.kill()
    assert slow_bench.outputs_on
    with running("serve", "--port", 0, cwd=tmp_path) as service:
        url = served_url(service)
        eventually(lambda: slow_bench.led_on)
        scans = httpx.get(f"{url}/api/v1/scans", timeout=60).json()["items"]
        assert [(scan["id"], scan["state"]) for scan in scans] == [(1, "running")]
        second = cli("run", "--config", tmp_path / "bench.toml")
        assert second.returncode == 1
        assert f"in use by `pmtbench serve`, process {service.pid}" in second.stderr
    assert service.returncode == 0
    assert not slow_bench.outputs_on
    assert scan_state(tmp_path) == "paused"


def test_the_usual_mistakes_get_a_sentence(cli, tmp_path, monkeypatch):
    def refusal(*arguments):
        result = cli(*arguments)
        return result.returncode, re.sub(r"(?s).*Error: ", "", result.stderr)

    monkeypatch.chdir(tmp_path)
    assert "pmtbench init" in refusal("serve")[1]
    nobody = f"TCPIP::127.0.0.1::{free_port()}::SOCKET"
    initialised(cli, tmp_path, f"VICP::127.0.0.1,{free_port()}::INSTR", nobody)
    assert refusal("init") == (
        2,
        "bench.toml exists and was left as it is; name another with --config\n",
    )
    assert refusal("run", "nihgtly") == (2, "no plan 'nihgtly'; there are nightly, quick\n")
    code, message = refusal("run")
    assert code == 1
    assert nobody in message
    assert "known tubes include SIM-R1408" in refusal("history", "R1408")[1]
    assert refusal("demo", "--dir", ".", "--no-serve")[0] == 2
