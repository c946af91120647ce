"""Each instrument by itself, and then all of them together."""

from pmtbench.drivers.supply import Supply
from pmtbench.service.acquisition.instruments import pulse_setup, scope_setup
from pmtbench.service.checkup import batches, histograms, light
from pmtbench.service.checkup.findings import Report
from pmtbench.service.checkup.trial import Trial
from pmtbench.service.config.tube import TubeConfig

_HV_TOLERANCE = 0.01


def check_instruments(trial: Trial, supply: Supply, report: Report) -> None:
    """The outputs are switched off first and last, whatever happens between."""
    try:
        with report.trying("generator"):
            _check_generator(trial, report)
        trial.wait(0)
        with report.trying("scope"):
            identity = trial.scope.identify()
            trial.scope.configure(scope_setup(trial.bench, trial.config.tubes))
            report.add("scope", "ok", f"{identity}; every setting reads back")
        trial.wait(0)
        powered = _check_supply(trial, supply, report)
        if {"generator", "scope"} & set(report.failures()):
            report.add("measurements", "skipped", "they need the generator and the scope")
        else:
            _check_together(trial, powered, report)
    finally:
        with report.trying("outputs off"):
            trial.generator.outputs_off()
            report.add("outputs off", "ok", "the LED and the trigger are off")


def _check_generator(trial: Trial, report: Report) -> None:
    generator = trial.generator
    generator.configure(pulse_setup(trial.bench))
    identity = f"{generator.identify()}, options {generator.options() or 'none'}"
    report.add("generator", "ok", f"{identity}; every setting reads back")
    if generator.levels_linked:
        advice = "Keep bench.scope.trigger_level_volts well below the lowest LED voltage."
        report.add("coupling", "warning", "the trigger pulse is as high as the LED's", advice)
    else:
        report.add("coupling", "ok", "a level step on channel 1 leaves channel 2 alone")
    if generator.limit_active:
        ceiling = trial.bench.generator.max_led_volts
        report.add("LED ceiling", "ok", f"the generator itself holds channel 1 to {ceiling:g} V")
    else:
        advice = "pmtbench keeps to the ceiling, but the front panel can pass it."
        report.add("LED ceiling", "warning", "the generator takes no voltage limit", advice)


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
    found = f"{channel} is at {reading.volts:g} V and draws {reading.current_ua:g} uA"
    if abs(reading.volts / tube.hv - 1) > _HV_TOLERANCE:
        report.add(check, "warning", found, f"A scan will set it to {tube.hv:g} V.")
        return False
    report.add(check, "ok", found)
    return True


def _check_together(trial: Trial, powered: list[TubeConfig], report: Report) -> None:
    tubes = trial.config.tubes
    pedestals = {}
    with report.trying("pedestals"):
        pedestals = trial.look_at(tubes)
        found = (f"{tube.serial} at {batches.describe(pedestals[tube.channel])}" for tube in tubes)
        report.add("pedestals", "ok", f"triggers arrive; {', '.join(found)}")
    if not pedestals:
        report.add("measurements", "skipped", "they need triggers and dark tubes")
        return
    with report.trying(batches.CHECK):
        batches.check_sequence_mode(trial, pedestals, report)
    with report.trying(histograms.CHECK):
        histograms.check_histogram(trial, pedestals, report)
    for tube in tubes:
        if tube not in powered:
            advice = f"Bring it to {tube.hv:g} V by hand and check again to try its gate."
            message = "this command never sets high voltage"
            report.add(f"{light.CHECK} {tube.serial}", "skipped", message, advice)
    with report.trying(light.CHECK):
        trial.generator.configure(pulse_setup(trial.bench))  # Back to the configured rate.
        if powered:
            light.check_light(trial, powered, report)
