"""What `pmtbench fit` prints and saves."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from rich.console import Console
from rich.text import Text

from pmtbench.calib import FitResult, InputError, Spectrum, response_table
from pmtbench.calib.notation import measured
from pmtbench.calib.readers import Reading
from pmtbench.calib.result import FAILED, OK, PEAK, SUSPECT
from pmtbench.service.cli.files import write_figure
from pmtbench.service.cli.output import print_json, print_note, print_refusal, print_table
from pmtbench.service.wording import so_many

_COLOURS = {OK: "bold green", SUSPECT: "bold yellow", FAILED: "bold red"}
_PANELS_A_PAGE = 16  # More would be too small to read.
_LEAST_WIDENING_SHOWN = 1.05  # A smaller factor would be printed as 1.0.

Line = tuple[str, str]  # A label and its value.


class FileToFit(NamedTuple):
    name: str
    reading: Reading
    blank_reading: Reading | None
    blank: Spectrum | None  # in the spectrum's unit

    @property
    def spectrum(self) -> Spectrum:
        return self.reading.spectrum

    @property
    def warnings(self) -> list[str]:
        of_blank = self.blank_reading.warnings if self.blank_reading else ()
        return [*self.reading.warnings, *(f"its blank: {each}" for each in of_blank)]


class Output:
    """Prints each result as it comes. With `keep`, it holds them for `save`."""

    def __init__(self, as_json: bool, *, keep: bool) -> None:
        self.exit_code = 0
        self._as_json, self._keep = as_json, keep
        self._runs: list[tuple[FileToFit, FitResult]] = []
        self._responses: list[tuple[str, FitResult]] = []
        self._title: str | None = None

    def refusal(self, name: str, error: InputError, *, of_blank: bool = False) -> None:
        self.exit_code = 2
        print_refusal(f"the blank for {name}" if of_blank else name, error)
        if self._as_json:
            print_json(
                _record(FitResult(status=FAILED, reasons=(str(error),)), None) | {"file": name}
            )

    def result(self, source: FileToFit, result: FitResult) -> None:
        self._take(source.name, result, [(source, result)])
        if self._as_json:
            print_json(_record(result, source))
        else:
            _print_result(source.name, result, list(_reading_lines(source)))

    def joint_result(self, sources: Sequence[FileToFit], result: FitResult) -> None:
        runs = list(zip(sources, result.runs, strict=True))
        heading = f"Joint fit of {so_many(len(runs), 'file')}"
        self._take(heading, result, runs)
        self._title = f"{heading}: {result.status}" + (f", G = {_gain(result)}" * bool(result.gain))
        if self._as_json:
            of_runs = [_record(run, source) for source, run in runs]
            print_json(_record(result, None) | {"runs": of_runs})
            return
        readings = [
            (f"run {number} {label}", value)
            for number, source in enumerate(sources, 1)
            for label, value in _reading_lines(source)
        ]
        _print_result(heading, result, readings)
        _print_runs(runs)

    def save(self, plot: Path | None, response_plot: Path | None, table: Path | None) -> None:
        if self._responses:
            self._save_responses(response_plot, table)
        else:
            for path in filter(None, (response_plot, table)):
                print_note(f"{path} was not written: no response was fitted.")
        if plot:
            from pmtbench.calib.plots import Panel, fit_figure

            panels = [Panel(each.name, each.spectrum, fit, each.blank) for each, fit in self._runs]
            for page, first in enumerate(range(0, len(panels), _PANELS_A_PAGE), 1):
                figure = fit_figure(panels[first : first + _PANELS_A_PAGE], self._title)
                write_figure(figure, plot, page)

    def _save_responses(self, plot: Path | None, table: Path | None) -> None:
        if table:
            _write_response_table(self._responses[-1][1], table)
        if plot:
            from pmtbench.calib.plots import response_figure

            write_figure(response_figure(self._responses), plot)

    def _take(
        self, heading: str, result: FitResult, runs: list[tuple[FileToFit, FitResult]]
    ) -> None:
        self.exit_code = max(self.exit_code, int(result.status == FAILED))
        for source, _ in runs:
            for warning in source.warnings:
                print_note(f"Warning: {source.name}: {warning}")
        if self._keep:
            self._runs += runs
            if result.response is not None:
                self._responses.append((heading, result))


def _record(result: FitResult, source: FileToFit | None) -> dict[str, object]:
    return {
        "file": source and source.name,
        **result.to_dict(),
        "read_as": source and source.reading.read_as,
        "blank_read_as": source and source.blank_reading and source.blank_reading.read_as,
        "gate": source and source.reading.gate,
        "warnings": source.warnings if source else [],
    }


def _write_response_table(result: FitResult, path: Path) -> None:
    rows = zip(*response_table(result), strict=True)
    charge = f"charge_{result.unit}" if result.unit else "charge"
    lines = [f"{charge},density,probability", *(",".join(f"{x:.9g}" for x in row) for row in rows)]
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")


def _print_result(name: str, result: FitResult, readings: list[Line]) -> None:
    text = Text.assemble((name, "bold"), ": ", (result.status, _COLOURS[result.status]))
    for reason in result.reasons:
        text.append(f"\n  ! {reason}")
    lines = [] if result.status == FAILED else [*_figures(result), *_fit_lines(result)]
    lines += [("note", note) for note in result.notes]
    lines += [("left out", run) for run in result.left_out]
    for label, value in (*lines, *readings):
        text.append(f"\n  {label:<15} {value}")
    Console().print(text, "", sep="\n", soft_wrap=True)


def _print_runs(runs: Sequence[tuple[FileToFit, FitResult]]) -> None:
    """A table of the runs in the joint fit, and one of each run fitted with a shape of its own."""
    shape = list(dict.fromkeys(name for _, run in runs for name in run.own_parameters))

    def own(run: FitResult, name: str) -> str | None:
        value = run.own_parameters.get(name)
        return None if value is None else measured(value, run.own_parameter_errors.get(name))

    print_table(
        ("Run", "File", "Status", "mu", "Gain offset", "chi2/ndf", "Reasons"),
        (
            (
                number,
                source.name,
                run.status,
                run.mu and measured(run.mu, run.mu_error),
                None if run.gain_offset is None else f"{100 * run.gain_offset:+.2f} %",
                run.chi2_ndf and f"{run.chi2_ndf:.2f}",
                "; ".join(reason.partition(":")[0] for reason in run.reasons),
            )
            for number, (source, run) in enumerate(runs, 1)
        ),
    )
    if shape:
        print("\nEach run with a shape of its own:")
        print_table(
            ("Run", "Gain", "By occupancy", *shape),
            (
                (
                    number,
                    run.own_gain and measured(run.own_gain, run.own_gain_error),
                    run.occupancy_gain and measured(run.occupancy_gain, run.occupancy_gain_error),
                    *(own(run, name) for name in shape),
                )
                for number, (_, run) in enumerate(runs, 1)
                if run.own_parameters
            ),
        )


def _reading_lines(source: FileToFit) -> Iterator[Line]:
    yield "read as", source.reading.read_as
    if source.blank_reading:
        yield "blank", source.blank_reading.read_as


def _gain(result: FitResult) -> str:
    return measured(result.gain or 0, result.gain_error, result.unit, result.gain_systematic)


def _figures(result: FitResult) -> Iterator[Line]:
    unit = result.unit
    if result.gain:
        yield from _gain_lines(result, result.gain)
    if result.weighted_gain:
        yield "weighted gain", measured(result.weighted_gain, result.weighted_gain_error, unit)
    if result.occupancy_gain:
        yield "by occupancy", measured(result.occupancy_gain, result.occupancy_gain_error, unit)
    if result.gain_sigma:
        yield "sigma_G", measured(result.gain_sigma, result.gain_sigma_error, unit)
    if result.peak_charge:
        width = f", resolution {100 * result.resolution:.1f} %" if result.resolution else ""
        yield "main peak", measured(result.peak_charge, result.peak_charge_error, unit) + width
    if result.peak_to_valley:
        yield "peak to valley", f"{result.peak_to_valley:.2f}"


def _gain_lines(result: FitResult, gain: float) -> Iterator[Line]:
    scale, error = result.error_scale or 1, result.gain_total_error
    widened = (
        f", stat widened {scale:.1f} times for the misfit" if scale >= _LEAST_WIDENING_SHOWN else ""
    )
    yield "gain", _gain(result) + (f"  ({100 * error / gain:.2f} %{widened})" if error else "")
    if result.gain_interval:
        low, high = (100 * (end / gain - 1) for end in result.gain_interval)
        yield "MINOS errors", f"{low:+.2f} % {high:+.2f} %"
    if result.model_uncertainty:
        yield "model spread", f"{100 * result.model_uncertainty / gain:.2f} %"
    if result.gain_electrons:
        yield "in electrons", f"{result.gain_electrons:.4g}"
    elif result.unit is None:
        yield "in electrons", "unknown: give --unit"


def _fit_lines(result: FitResult) -> Iterator[Line]:
    is_peak = result.method == PEAK
    if result.mu:
        source = " (from the multi-PE events alone)" * is_peak
        yield "mu", measured(result.mu, result.mu_error) + source
    if result.pedestal is not None and result.pedestal_width and not is_peak:
        width = measured(result.pedestal_width, unit=result.unit)
        mirrored = " (negative pulses: axis mirrored)" if result.polarity == -1 else ""
        yield "pedestal", f"{measured(result.pedestal)}, width {width}{mirrored}"
    locked = " (shape locked)" if result.method == "locked" else ""
    yield ("model", result.model + locked) if result.model else ("method", result.method)
    for name, value in () if is_peak else result.parameters.items():
        yield f"  {name}", measured(value, result.parameter_errors.get(name))
    if result.chi2_ndf is not None:
        yield "chi2/ndf", f"{result.chi2_ndf:.2f}  ({result.ndf} ndf, {result.events:,.0f} events)"
    if result.shape_p_value is not None and result.shape_drift is not None:
        drift = f"gain moves {100 * result.shape_drift:+.2f} %"
        yield "as mu rises", f"{drift}; p = {result.shape_p_value:.2g} for a constant shape"
