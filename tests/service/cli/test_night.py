"""Whole nights, with every part in a process of its own."""

import json
import os
import re
import signal
import subprocess
import threading
import time
from functools import partial

import httpx
import pytest

from pmtbench.service import scanning
from pmtbench.service.cli import run as run_command
from pmtbench.service.store.schema import open_database
from pmtbench.service.store.tables import Scan
from pmtbench.service.workers.worker import Worker
from pmtbench.simulator import R1408, FastClock, Fault, SimulatedBench
from tests.postgres import free_port
from tests.processes import eventually, fast_simulator, running, served_url
from tests.service.lab import fill
from tests.service.notifications.conftest import webhook  # noqa: F401
from tests.service.rig import SHORT_PLAN, bench_settings, simulated_rig, write_config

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


@pytest.mark.long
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


@pytest.mark.long
def test_the_service_is_healthy_as_soon_as_it_answers(tmp_path):
    with running("serve", "--db", tmp_path / "new.db", "--port", 0) as service:
        assert httpx.get(f"{served_url(service)}/healthz", timeout=60).status_code == 200


@pytest.mark.long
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


@pytest.mark.long
def test_ctrl_c_aborts_run_with_the_outputs_off(slow_bench, tmp_path):
    with running("run", cwd=tmp_path, stderr=subprocess.PIPE) as process:
        eventually(lambda: slow_bench.led_on)
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.communicate()[1]
    assert process.returncode == 1
    assert not slow_bench.outputs_on
    assert scan_state(tmp_path) == "aborted"


@pytest.mark.long
def test_a_terminal_that_stops_reading_does_not_freeze_run(slow_bench, tmp_path):
    os.mkfifo(tmp_path / "terminal")
    ours = os.open(tmp_path / "terminal", os.O_RDWR | os.O_NONBLOCK)
    bar_is_drawn = os.environ | {"FORCE_COLOR": "1", "TERM": "xterm"}
    with (
        (tmp_path / "terminal").open("w") as terminal,
        running("run", cwd=tmp_path, stderr=terminal, env=bar_is_drawn) as process,
    ):
        eventually(lambda: slow_bench.outputs_on)
        fill(ours)
        eventually(lambda: slow_bench.led_on)
        process.terminate()
        assert process.wait() == 1
    os.close(ours)
    assert not slow_bench.outputs_on
    assert scan_state(tmp_path) == "aborted"


@pytest.fixture
def run_here(cli, monkeypatch):
    """`pmtbench run` on a rig's clock."""

    def run(rig, *arguments):
        monkeypatch.setattr(run_command, "SystemClock", lambda: rig.clock)
        return cli("run", "--config", rig.config_path, *arguments)

    return run


@pytest.mark.long
def test_run_shows_what_its_plan_measured_beside_the_gain(run_here, tmp_path):
    plan = SHORT_PLAN | {"measure": ["dark_rate"], "measure_percent": 10}
    with simulated_rig(tmp_path, plan) as rig:
        result = run_here(rig)
    assert result.returncode == 0, result.stderr
    assert re.search(r"SIM-R1408 +dark_rate_hz +\d+ ± \d+ Hz", result.stdout)


@pytest.mark.long
def test_run_fails_for_a_skipped_step_though_it_has_a_gain(run_here, tmp_path):
    plan = {"mu": [3, 0.6], "led_events": 50_000}
    with simulated_rig(tmp_path, plan, generator={"max_led_volts": 2.8}) as rig:
        result = run_here(rig)
    assert (result.returncode, "ok" in result.stdout) == (1, True)
    assert "Error: scan 1 done: 1 of 2 steps were skipped" in result.stderr


@pytest.mark.long
def test_run_alarms_at_once_and_fails_for_what_it_could_not_switch_off(
    run_here,
    tmp_path,
    webhook,  # noqa: F811
    monkeypatch,
):
    monkeypatch.setattr(scanning, "_SWITCH_OFF_PATIENCE_S", 0)
    with simulated_rig(tmp_path, SHORT_PLAN | {"window_hours": 0.02}) as rig:
        with rig.config_path.open("a") as config:
            config.write(f'[notifications.receivers.shift]\nurl = "{webhook.url()}"\n')
        away = partial(rig.bench.inject, Fault.UNREACHABLE, "generator")
        rig.clock.when(lambda: rig.bench.led_on, away)
        rig.clock.when(
            lambda: rig.clock.monotonic() > 30, lambda: eventually(lambda: webhook.received)
        )
        result = run_here(rig)
        assert rig.clock.all_cues_fired
    assert "The LED may be on" in webhook.received[0]["message"]
    assert result.returncode == 1
    assert "Switch the bench off by hand. The LED may be on" in result.stderr


@pytest.mark.long
def test_after_a_stop_and_a_lost_database_run_says_what_to_acknowledge(run_here, cli, tmp_path):
    with simulated_rig(tmp_path, caen={}) as rig:
        with rig.started():
            rig.bench.inject(Fault.LIGHT_LEAK)
            rig.scan()
        rig.bench.heal()
        (tmp_path / "pmtbench.db").unlink()
        refusal = run_here(rig)
        assert (refusal.returncode, len(rig.bench.happenings("hv_on"))) == (1, 1)
        advice = re.search(r"`pmtbench (alarms acknowledge.*)`", refusal.stderr)[1].split()
        assert cli(*advice, "--config", rig.config_path).returncode == 0
        with rig.started():
            assert rig.scan().state == "done"


def test_run_queues_its_scan_with_the_service_that_has_the_bench(run_here, tmp_path):
    def serve():
        while not rig.scheduler.tick():
            time.sleep(0.05)
        Worker(rig.database, "test").work(lambda: bool(rig.gains()))

    with simulated_rig(tmp_path) as rig, rig.started():
        threading.Thread(target=serve, daemon=True).start()
        result = run_here(rig, "--json")
    assert result.returncode == 0
    assert json.loads(result.stdout)["gain"] == pytest.approx(R1408.gain, rel=0.02)


@pytest.mark.long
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
        second = cli("run", "--config", tmp_path / "bench.toml", "--db", tmp_path / "other.db")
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
    assert refusal("run", "nihgtly") == (
        2,
        "no plan 'nihgtly'; there are nightly, monitor, quick\n",
    )
    code, message = refusal("run")
    assert code == 1
    assert nobody in message
    assert "known tubes include SIM-R1408" in refusal("history", "R1408")[1]
    assert refusal("demo", "--dir", ".", "--no-serve")[0] == 2
