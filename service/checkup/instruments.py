"""Each instrument by itself, and then all of them together."""

from pmtbench.drivers.findings import SelfTestingLight
from pmtbench.drivers.roles import Supply
from pmtbench.service.checkup import light
from pmtbench.service.checkup.findings import Report
from pmtbench.service.checkup.readouts import judge_readouts
from pmtbench.service.checkup.self_tests import run_self_test
from pmtbench.service.checkup.trial import Trial
from pmtbench.service.config.tube import TubeConfig

_HV_TOLERANCE = 0.01  # It moves the gain by 7 %, which a look at the gate can bear.


def check_instruments(trial: Trial, report: Report) -> None:
    """The bench is stood down first and last, whatever happens between."""
    power = trial.power
    report.on_unsafe = power.stand_down
    try:
        power.stand_down()
        with report.trying("generator"):
            _check_light_source(trial, report)
        with report.trying("scope"):
            _check_digitiser(trial, report)
        trial.wait(0)
        powered = _check_supply(trial, trial.instruments.supply, report)
        if power.record.stop:
            report.add("measurements", "skipped", "the bench is stopped for safety")
        elif blockers := {"generator", "scope"} & set(report.failures()):
            report.add("measurements", "skipped", f"mend this first: {', '.join(sorted(blockers))}")
        else:
            _check_together(trial, powered, report)
    finally:
        power.stand_down()
        if power.danger:
            report.add("outputs off", "failed", power.danger)
        else:
            report.add("outputs off", "ok", "the light and the trigger are off")


def _check_light_source(trial: Trial, report: Report) -> None:
    source = trial.instruments.light
    identity = source.identify()
    if trial.power.record.stop or trial.power.danger:
        report.add("generator", "ok", identity)
        return
    trial.power.arm(trial.bench.generator.rate_hz)
    levels = trial.power.level_range
    drive = f"{levels[0]:g} to {levels[1]:g} V" if levels else "a fixed level"
    report.add("generator", "ok", f"{identity}; it is set up, and gives {drive}")
    if isinstance(source, SelfTestingLight):
        for finding in source.findings():
            report.take(finding)


def _check_digitiser(trial: Trial, report: Report) -> None:
    identity = trial.instruments.digitiser.identify()
    trial.by_each_readout(lambda name: trial.set_up(name, trial.config.tubes))
    trial.instruments.digitiser.calibrate()
    report.add("scope", "ok", f"{identity}; it is set up, and has calibrated itself")


def _check_supply(trial: Trial, supply: Supply, report: Report) -> list[TubeConfig]:
    """Only reads. Returns the tubes that may have their high voltage on."""
    if trial.bench.supply.kind == "manual":
        report.add("supply", "skipped", "it is set by hand")
        return trial.config.tubes
    powered = []
    with report.trying("supply"):
        report.add("supply", "ok", supply.identify())
        for tube in trial.config.tubes:
            with report.trying(f"supply {tube.serial}"):
                if _is_powered(supply, tube, report):
                    powered.append(tube)
    return powered


def _is_powered(supply: Supply, tube: TubeConfig, report: Report) -> bool:
    assert tube.supply_channel is not None and tube.hv  # The configuration demands both.
    check, channel = f"supply {tube.serial}", f"channel {tube.supply_channel}"
    reading = supply.read(tube.supply_channel)
    if not reading.on:
        report.add(check, "ok", f"{channel} is off")
        return False
    draws = "" if reading.current_ua is None else f" and draws {reading.current_ua:g} uA"
    found = f"{channel} is at {reading.volts:g} V{draws}"
    if abs(reading.volts / tube.hv - 1) > _HV_TOLERANCE:
        report.add(check, "warning", found, f"A scan will set it to {tube.hv:g} V.")
        return False
    report.add(check, "ok", found)
    return True


def _check_together(trial: Trial, powered: list[TubeConfig], report: Report) -> None:
    tubes, pedestals, signals = trial.config.tubes, {}, {}
    with report.trying("pedestals"):
        pedestals = trial.by_each_readout(lambda name: trial.look_at(name, tubes))
        # A scan fits the ranges before it looks for the light, which also narrows the pedestals.
        if trial.instruments.fit_ranges() and trial.readouts[0] == "waveforms":
            pedestals["waveforms"] = trial.look_at("waveforms", tubes)
        found = (f"{each.serial} at {pedestals[trial.readouts[0]][each.channel]}" for each in tubes)
        report.add("pedestals", "ok", f"triggers arrive; {', '.join(found)}")
    if not pedestals:
        report.add("measurements", "skipped", "they need triggers and dark tubes")
        return
    with report.trying("self-test"):
        trial.by_each_readout(
            lambda name: run_self_test(trial, name, pedestals[name][tubes[0].channel], report)
        )
    if trial.power.record.stop:
        return
    for tube in tubes:
        if tube not in powered:
            advice = f"Bring it to {tube.hv:g} V by hand and check again to try its gate."
            message = "this command switches no high voltage on"
            report.add(f"{light.CHECK} {tube.serial}", "skipped", message, advice)
    if powered:
        with report.trying(light.CHECK):
            trial.power.arm(trial.bench.generator.rate_hz)  # A self-test may have raised it.
            signals = light.check_light(trial, powered, report)
    if not trial.power.record.stop:
        report.take(judge_readouts(trial, signals))
