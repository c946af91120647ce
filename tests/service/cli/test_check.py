import json
import signal

import pytest

from pmtbench.simulator import SimulatedBench
from tests.drivers.servers import closed_port
from tests.service.rig import ScriptedClock, bench_settings, write_config


@pytest.fixture
def simulated(tmp_path, monkeypatch):
    clock = ScriptedClock()
    monkeypatch.setattr("pmtbench.service.cli.check.SystemClock", lambda: clock)
    with SimulatedBench(clock=clock, seed=1) as bench:
        yield bench, clock, write_config(tmp_path, bench_settings(bench.resources, bench.tubes))


@pytest.mark.long
def test_json_and_transcript(cli, simulated, tmp_path):
    *_, config = simulated
    result = cli("check", "--config", config, "--json", "--transcript", tmp_path / "talk.txt")
    findings = [json.loads(line) for line in result.stdout.splitlines()]
    assert result.returncode == 0
    assert {tuple(finding) for finding in findings} == {("check", "status", "message", "advice")}
    assert (findings[0]["check"], findings[-1]["check"]) == ("configuration", "outputs off")
    talk = (tmp_path / "talk.txt").read_text()
    assert "scope > *IDN?" in talk
    assert "generator < Agilent" in talk


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_switches_the_outputs_off(cli, simulated, number):
    bench, clock, config = simulated
    clock.when(lambda: bench.outputs_on, lambda: signal.raise_signal(number))
    result = cli("check", "--config", config)
    assert (result.returncode, bench.outputs_on) == (1, False)
    assert "cut short" in result.stdout


def test_nothing_listening(cli, tmp_path):
    resources = {
        "generator": f"TCPIP::127.0.0.1::{closed_port()}::SOCKET",
        "scope": f"VICP::127.0.0.1,{closed_port()}::INSTR",
    }
    settings = bench_settings(resources, ()) | {"tubes": [{"serial": "[bold]", "channel": 1}]}
    result = cli("check", "--config", write_config(tmp_path, settings))
    assert result.returncode == 1
    assert "tubes: [bold]" in result.stdout
    assert f"scope: nothing accepts connections at {resources['scope']}" in result.stdout
    assert "these checks failed: generator, scope" in result.stderr


def test_a_bad_configuration_names_the_key(cli, tmp_path):
    result = cli("check", "--json", "--config", write_config(tmp_path, {"bench": {"nmae": "a"}}))
    assert result.returncode == 2
    assert "bench.nmae: unknown key" in json.loads(result.stdout)["message"]


def test_a_database_alone(cli, tmp_path):
    result = cli("check", "--db", tmp_path / "new.db")
    assert result.returncode == 0
    assert "bench: none is configured" in result.stdout


def test_a_transcript_that_cannot_be_written(cli, tmp_path):
    result = cli("check", "--db", tmp_path / "new.db", "--transcript", tmp_path / "no" / "file")
    assert result.returncode == 2
    assert "cannot write" in result.stderr
