import json
import signal
import socket
import subprocess
import sys

import pytest

from tests.simulator.clients import HOST, PATIENCE, LineClient, ScopeClient

ANY_PORTS = ["--scope-port", "0", "--generator-port", "0"]


@pytest.fixture
def simulate():
    processes = []

    def start(*options):
        command = [sys.executable, "-m", "pmtbench.service", "simulate", *ANY_PORTS, *options]
        processes.append(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
        return processes[-1]

    yield start
    for process in processes:
        process.kill()
        process.communicate()


def test_it_serves_until_terminated(simulate):
    process = simulate("--supply-port", "0", "--fast", "--seed", "7", "--json")
    bench = json.loads(process.stdout.readline())
    assert bench["scope"] == f"VICP::{HOST},{bench['scope_port']}::INSTR"
    assert bench["tubes"][0]["gain"] == pytest.approx(0.093564, rel=1e-5)
    scope, supply = ScopeClient(bench["scope_port"]), LineClient(bench["supply_port"])
    assert "LECROY" in scope.ask("*IDN?")
    assert supply.ask("$BD:00,CMD:MON,PAR:BDNAME").endswith("N1470")
    process.terminate()
    assert process.wait(PATIENCE) == 0
    scope.close()
    supply.close()


def test_it_prints_a_table_and_ends_on_ctrl_c(simulate):
    process = simulate()
    table = "".join(process.stdout.readline() for _ in range(7))
    assert "::SOCKET" in table
    assert "SIM-R1408" in table
    process.send_signal(signal.SIGINT)
    assert process.wait(PATIENCE) == 0


def test_a_port_in_use_is_a_clear_error(cli):
    with socket.create_server((HOST, 0)) as taken:
        port = taken.getsockname()[1]
        result = cli("simulate", "--scope-port", port, "--generator-port", 0)
    assert result.returncode == 1
    assert f"scope cannot listen on {HOST}:{port}" in result.stderr
