"""Takes the files of `pmtbench fit` through reading, fitting and printing, past any bad one."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from pmtbench.calib import FitResult, InputError, Spectrum, fit_joint, read_spectrum
from pmtbench.calib.inputs import Electronics, in_unit_of
from pmtbench.calib.notation import measured
from pmtbench.calib.readers import Gate, read_file
from pmtbench.calib.result import FAILED
from pmtbench.service.cli.fit_files import write_response_table
from pmtbench.service.cli.fit_output import print_result, print_runs
from pmtbench.service.cli.output import print_error, print_json, print_note

_PANELS_A_PAGE = 16


class Input(NamedTuple):
    name: str
    spectrum: Spectrum
    blank: Spectrum | None


class Batch:
    def __init__(self, as_json: bool, plot: Path | None) -> None:
        self.exit_code = 0
        self._as_json, self._plot = as_json, plot
        self._panels: list[tuple[str, Spectrum, FitResult]] = []
        self._title: str | None = None
        self._last: FitResult | None = None

    def read(
        self,
        names: Iterable[tuple[str, str | None]],
        unit: str | None,
        gate: Gate | None,
        electronics: Electronics,
        *,
        one_gate: bool,
    ) -> Iterator[Input]:
        """Each file that can be read, with its blank. The others are reported.

        With `one_gate`, the gate found in the first waveforms holds for all that follow.
        """
        read_blank = lru_cache(maxsize=1)(read_spectrum)
        for name, blank_name in names:
            try:
                lit, blank = read_file(name, unit=unit, gate=gate), None
                if blank_name is not None:
                    blank = read_blank(blank_name, unit=unit, gate=lit.gate or gate)
                    blank = in_unit_of(lit.spectrum, blank, electronics)
            except InputError as error:
                self._refuse(name, error)
                continue
            if lit.gate and not gate:
                print_note(f"{name}: integrated with --gate {lit.gate[0]:.5g}:{lit.gate[1]:.5g}")
                gate = lit.gate if one_gate else None
            yield Input(name, lit.spectrum, blank)

    def fit_each(self, inputs: Iterable[Input], estimate: Callable[[Input], FitResult]) -> None:
        for each in inputs:
            result = estimate(each)
            self._report(each.name, result, {"file": each.name})
            if self._plot:
                self._panels.append((each.name, each.spectrum, result))

    def fit_together(self, inputs: Sequence[Input], options: Mapping[str, Any]) -> None:
        if not inputs:
            return
        names, spectra, blanks = zip(*inputs, strict=True)
        result = fit_joint(spectra, blanks=blanks, **options)
        self._panels = list(zip(names, spectra, result.runs, strict=True))
        runs = [{"file": name, **run.to_dict()} for name, _, run in self._panels]
        heading = f"Joint fit of {len(names)} file{'s' * (len(names) > 1)}"
        self._report(heading, result, {"file": None, "runs": runs})
        if not self._as_json:
            print_runs(names, result.runs)
        gain = (
            f", G = {measured(result.gain, result.gain_error, result.unit)}" if result.gain else ""
        )
        self._title = f"{heading}: {result.status}{gain}"

    def save(self, response_table: Path | None) -> None:
        if response_table and self._last and self._last.response:
            write_response_table(self._last, response_table)
        elif response_table:
            print_note(f"{response_table} was not written: no response was fitted.")
        if self._plot and self._panels:
            self._save_pages(self._plot)

    def _save_pages(self, path: Path) -> None:
        # Matplotlib takes longer to load than everything else takes to run.
        from pmtbench.calib.plots import Panel, fit_figure, save_figure

        for page, first in enumerate(range(0, len(self._panels), _PANELS_A_PAGE), 1):
            panels = [Panel(*each) for each in self._panels[first : first + _PANELS_A_PAGE]]
            page_path = path if page == 1 else path.with_stem(f"{path.stem}-{page}")
            save_figure(fit_figure(panels, self._title), page_path)
            print_note(f"Saved {page_path}")

    def _report(self, heading: str, result: FitResult, extra: Mapping[str, object]) -> None:
        self._last = result
        self.exit_code = max(self.exit_code, int(result.status == FAILED))
        if self._as_json:
            print_json({"file": None, **result.to_dict(), **extra})
        else:
            print_result(heading, result)

    def _refuse(self, name: str, error: InputError) -> None:
        self.exit_code = 2
        own = str(error).startswith(f"{name}: ")
        print_error(str(error) if own else f"the blank for {name}: {error}")
        if self._as_json:
            print_json({"file": name, **FitResult(status=FAILED, reasons=(str(error),)).to_dict()})
