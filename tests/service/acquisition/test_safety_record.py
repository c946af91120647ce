import pytest

from pmtbench.service.store.errors import ConflictError
from pmtbench.service.store.scans import set_scan_state
from pmtbench.service.store.tables import Scan, ScanState
from pmtbench.simulator import R1408, R7081, Fault
from tests.service.rig import START, simulated_rig

PLAN = {"led_volts": [2.7], "pedestal_events": 1000, "led_events": 1000, "window_hours": 0.05}


@pytest.mark.long
def test_a_damaged_record_is_a_stop_that_can_be_acknowledged(tmp_path):
    with simulated_rig(tmp_path, PLAN, caen={"after_scan": "nominal"}) as rig:
        with rig.started():
            rig.scan()
        assert rig.bench.supply_state().on
        next(tmp_path.glob("spool/*.safety")).write_bytes(b"\0" * 80)
        with rig.started():
            assert not rig.bench.supply_state().on
            assert rig.scan().state == "queued"
            rig.acknowledge_all()
            assert rig.carry_on().state == "done"


def test_a_stop_holds_when_the_spool_folder_cannot_be_written(tmp_path):
    (tmp_path / "spool").write_text("A file here keeps the folder from being made.")
    with simulated_rig(tmp_path, PLAN, caen={}) as rig:
        with rig.started():
            rig.bench.inject(Fault.LIGHT_LEAK)
            assert "light leak" in rig.scan().message
        (tmp_path / "pmtbench.db").unlink()
        with rig.started():
            assert rig.scan().state == "queued"


def test_a_stop_holds_when_the_record_is_deleted(tmp_path):
    with simulated_rig(tmp_path, PLAN, caen={}) as rig:
        with rig.started():
            rig.bench.inject(Fault.LIGHT_LEAK)
            rig.scan()
        next(tmp_path.glob("spool/*.safety")).unlink()
        rig.bench.heal()
        with rig.started():
            assert rig.scan().state == "queued"
            rig.acknowledge_all()
            assert rig.carry_on().state == "done"
            assert not rig.alarms()


def test_nothing_is_powered_that_could_not_be_recorded(tmp_path, monkeypatch):
    def full_disk(_file):
        raise OSError("No space left on device")

    with simulated_rig(tmp_path, PLAN, caen={}) as rig, rig.started():
        monkeypatch.setattr("os.fsync", full_disk)
        assert "safety record cannot be written: No space" in rig.scan().message
        assert not rig.bench.happenings("hv_on")


def test_a_channel_is_switched_off_after_its_tube_has_left_the_configuration(tmp_path):
    with simulated_rig(tmp_path, PLAN, tubes=(R1408, R7081), caen={}) as rig:
        with rig.started():
            rig.clock.when(
                lambda: rig.bench.led_on, lambda: rig.bench.inject(Fault.UNREACHABLE, "supply")
            )
            rig.scan()
        before, _, after = rig.config_path.read_text().rpartition("[[tubes]]")
        rig.config_path.write_text(before + after[after.index("[plans") :])
        rig.bench.heal()
        assert rig.bench.supply_state(R7081.serial).on
        with rig.started():
            assert [tube.serial for tube in rig.config.tubes] == [R1408.serial]
            assert not rig.bench.supply_state(R7081.serial).on


@pytest.mark.parametrize(("state", "then"), [("done", "running"), ("queued", "done")])
def test_a_scan_cannot_leave_its_table_of_states(state, then):
    with pytest.raises(ConflictError, match=f"is {state} and cannot become {then}"):
        set_scan_state(Scan(id=1, state=state), ScanState(then), None, START)
