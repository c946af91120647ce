import os
import socket
import tempfile
from dataclasses import replace
from datetime import UTC, datetime

import pytest
from sqlalchemy import update

from pmtbench.calib.errors import InputError
from pmtbench.service.acquisition import ownership
from pmtbench.service.acquisition.ownership import BenchTakenError
from pmtbench.service.store.tables import Bench, Tube
from pmtbench.simulator import R1408, R7081
from tests.service.rig import Rig, bench_settings, simulated_rig, write_config


def second_process(rig, folder, url=None):
    folder.mkdir()
    settings = bench_settings(rig.bench.resources, rig.bench.tubes)
    path = write_config(folder, settings | ({"database": {"url": url}} if url else {}))
    return Rig(rig.bench, rig.clock, path)


def switch_led_on(bench):
    with socket.create_connection(("127.0.0.1", bench.ports["generator"])) as generator:
        generator.sendall(b":OUTP1 ON\n*OPC?\n")
        generator.recv(10)
    assert bench.led_on


def test_a_second_process_is_told_who_has_the_bench_whatever_its_database(tmp_path):
    with simulated_rig(tmp_path) as rig:
        other = second_process(rig, tmp_path / "other")
        with rig.started():
            switch_led_on(rig.bench)
            holder = f"`pmtbench serve`, process {os.getpid()} on"
            with pytest.raises(BenchTakenError, match=holder), other.started():
                pass
            assert rig.bench.led_on
        with other.started():
            assert not rig.bench.led_on


def test_another_computer_waits_for_the_lease(tmp_path, database_url, monkeypatch):
    monkeypatch.setattr(ownership, "_RENEW_EVERY_S", 1000)
    with simulated_rig(tmp_path, url=database_url) as rig, rig.started():
        other = second_process(rig, tmp_path / "other", database_url)
        monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "other"))
        with pytest.raises(BenchTakenError, match="the bench is free in"), other.started():
            pass
        with rig.database.write() as session:
            session.execute(update(Bench).values(lease_until=datetime(2020, 1, 1, tzinfo=UTC)))
        with other.started():
            monkeypatch.setattr(rig.station.db_thread._ownership, "_next_renewal", 0)
            rig.station.db_thread.catch_up()
            with pytest.raises(BenchTakenError):
                rig.scheduler.tick()


def test_outputs_go_off_even_if_the_database_will_not_open(tmp_path):
    (tmp_path / "pmtbench.db").write_text("not a database, but long enough to be read as one")
    with simulated_rig(tmp_path) as rig:
        switch_led_on(rig.bench)
        with pytest.raises(InputError, match="not a SQLite database"), rig.started():
            pass
        assert not rig.bench.outputs_on


@pytest.mark.long
def test_swapped_tubes_keep_their_history(tmp_path, sqlite_url):
    with simulated_rig(tmp_path, tubes=(R1408, R7081), url=sqlite_url) as rig, rig.started():
        rig.scan()
    moved = replace(R7081, scope_channel=4)
    with simulated_rig(tmp_path, tubes=(moved,), url=sqlite_url, name="other") as rig:
        rig.clock.sleep(86_400)
        with rig.started():
            rig.scan()
            gains = [gain.gain for gain in rig.gains(R7081.serial)]
            assert gains == pytest.approx([R7081.gain] * 2, rel=0.02)
            assert [tube.bench for tube in rig.rows(Tube)] == ["bench-1", "other"]
