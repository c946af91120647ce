"""`pmtbench pulses`: measures the pulses in waveform files, with no database."""

import math
from collections.abc import Iterator
from typing import Annotated, Any

import typer

from pmtbench.calib.errors import InputError
from pmtbench.calib.notation import measured
from pmtbench.calib.pulses.afterpulses import USUAL_DELAYS_NS
from pmtbench.calib.pulses.analysis import Options, PulseAnalysis, Trigger, analyse
from pmtbench.calib.pulses.dark import USUAL_HOLD_OFF_NS
from pmtbench.calib.pulses.photoelectron import USUAL_THRESHOLD_PE
from pmtbench.calib.pulses.results import PulseFigures, QuantityEstimate
from pmtbench.calib.readers import read_waveforms
from pmtbench.calib.result import FAILED
from pmtbench.calib.waveforms import Gate, parse_gate
from pmtbench.service.cli.analysis_options import PlotOption, RecordLengthOption, SampleNsOption
from pmtbench.service.cli.files import check_output, write_figure
from pmtbench.service.cli.output import JsonOption, print_json, print_note, print_refusal
from pmtbench.service.quantities import QUANTITIES

_TRIGGER_WORDS = {
    Trigger.FLASH: "triggered by a flash",
    Trigger.SELF: "triggered by the pulses themselves",
    Trigger.RANDOM: "no flash",
    None: "no pulses",
}
_DETAIL_WORDS = {
    "hold_off_ns": "hold-off {:.4g} ns",
    "live_time_s": "live time {:.3g} s",
    "window_start_ns": "from {:.0f} ns",
    "window_stop_ns": "to {:.0f} ns",
    "flash_pe": "{:.3g} PE a flash",
    "pulses": "{:,.0f} pulses",
    "dark_pulses": "about {:,.0f} of them dark",
}
_USUAL_DELAYS = "{:g}:{:g}".format(*USUAL_DELAYS_NS)
_THRESHOLD_UNITS = {"threshold_pe": "PE", "threshold_mv": "mV", "threshold_adc": "ADC"}


def _positive(value: float | None) -> float | None:
    if value is not None and not 0 < value < math.inf:
        raise typer.BadParameter(f"must be above zero, got {value:g}")
    return value


def _number(text: str) -> Any:
    return typer.Option(callback=_positive, metavar="N", help=text)


def command(
    files: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE", help="Waveform files or folders; FILE:CHANNEL picks a channel."
        ),
    ],
    blank_name: Annotated[
        str | None,
        typer.Option("--blank", metavar="FILE", help="The same tube with the light off."),
    ] = None,
    sample_ns: SampleNsOption = None,
    record_length: RecordLengthOption = None,
    threshold_pe: Annotated[
        float | None,
        _number(f"Count pulses from this height on; by default {USUAL_THRESHOLD_PE} PE."),
    ] = None,
    threshold_mv: Annotated[
        float | None, _number("That height in mV, in place of --threshold-pe.")
    ] = None,
    hold_off_ns: Annotated[
        float, _number("A dark pulse so soon after another is not counted.")
    ] = USUAL_HOLD_OFF_NS,
    delays: Annotated[
        str | None,
        typer.Option(
            metavar="START:STOP",
            help="Where afterpulses are counted, in ns after the flash.",
            show_default=_USUAL_DELAYS,
        ),
    ] = None,
    trigger: Annotated[
        Trigger | None,
        typer.Option(
            metavar="BY",
            help="What started each record: flash, self (a pulse of the tube) or random.",
            show_default="judged from the pulses",
        ),
    ] = None,
    plot: PlotOption = None,
    as_json: JsonOption = False,
) -> None:
    """Measure dark rate, afterpulses and pulse shape in waveform files."""
    if threshold_pe and threshold_mv:
        raise InputError("give --threshold-pe or --threshold-mv, not both")
    check_output("--plot", plot, [*files, blank_name])
    options = Options(
        trigger=trigger,
        threshold_pe=threshold_pe,
        threshold_mv=threshold_mv,
        hold_off_ns=hold_off_ns,
        delays_ns=None if delays is None else _parse_delays(delays),
    )
    layout: dict[str, Any] = {"sample_ns": sample_ns, "record_length": record_length}
    blank = None if blank_name is None else read_waveforms(blank_name, **layout)
    exit_code = 0
    for number, name in enumerate(files, 1):
        try:
            recording = read_waveforms(name, **layout)
            print_note(f"{name}: {recording.read_as}")
            analysis = analyse(recording, blank, options)
        except InputError as error:
            exit_code = 2
            print_refusal(name, error)
            if as_json:
                refusal = {"status": FAILED, "reasons": [str(error)]}
                print_json(_record(name, PulseAnalysis(PulseFigures())) | refusal)
            continue
        for warning in dict.fromkeys([*recording.warnings, *(blank.warnings if blank else ())]):
            print_note(f"Warning: {warning}")
        exit_code = max(exit_code, int(analysis.figures.status == FAILED))
        if as_json:
            print_json(_record(name, analysis))
        else:
            print("\n".join(_lines(name, analysis)))
        if plot:
            from pmtbench.calib.pulses.plots import pulse_figure

            write_figure(pulse_figure(analysis, name), plot, number)
    raise typer.Exit(exit_code)


def _parse_delays(text: str) -> Gate:
    try:
        if (delays := parse_gate(text))[0] > 0:
            return delays
    except InputError:
        pass
    raise InputError(
        f"--delays {text!r}: write START:STOP in ns after the flash, as in {_USUAL_DELAYS}"
    )


def _record(name: str, analysis: PulseAnalysis) -> dict[str, object]:
    figures, seen = analysis.figures, analysis.survey
    threshold = analysis.threshold.details if analysis.threshold else {}
    record: dict[str, object] = {
        "file": name,
        "status": figures.status,
        "reasons": figures.reasons,
        "trigger": analysis.trigger,
        **{key: threshold.get(key) for key in _THRESHOLD_UNITS},
        "echoes": [echo._asdict() for echo in seen.finder.echoes] if seen else [],
    }
    for key, quantity in QUANTITIES.items():
        estimate = quantity.read(figures)
        record[key] = estimate and estimate.value
        for part in ("error", "status", "reasons", "details"):
            record[f"{key}_{part}"] = getattr(estimate, part, None)
    return record


def _lines(name: str, analysis: PulseAnalysis) -> Iterator[str]:
    yield f"{name}: {_TRIGGER_WORDS[analysis.trigger]}"
    if analysis.threshold:
        details = analysis.threshold.details
        sizes = [f"{details[x]:.3g} {unit}" for x, unit in _THRESHOLD_UNITS.items() if x in details]
        yield _row("Threshold", " = ".join(sizes))
    for delay, ratio in analysis.survey.finder.echoes if analysis.survey else ():
        yield _row("Echo, not counted", f"{ratio:.0%} of each pulse, {delay:.0f} ns after it")
    for quantity in QUANTITIES.values():
        if estimate := quantity.read(analysis.figures):
            yield _row(quantity.label, _in_words(estimate, quantity.unit))
    yield from (f"  - {reason}" for reason in analysis.figures.reasons)


def _row(label: str, text: str) -> str:
    return f"  {label:<30}{text}"


def _in_words(estimate: QuantityEstimate, unit: str) -> str:
    if estimate.value is None:
        return estimate.status
    known = estimate.details
    details = ", ".join(text.format(known[x]) for x, text in _DETAIL_WORDS.items() if x in known)
    return f"{measured(estimate.value, estimate.error, unit):<26}{estimate.status:<9}{details}"
