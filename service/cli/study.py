"""`pmtbench study`: how the estimators do on toy spectra of a known gain."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from pmtbench.calib import InputError
from pmtbench.calib.models import AUTO
from pmtbench.calib.nature import BENCHES, ToyBench
from pmtbench.calib.study import AnalysedToy, Row, Study, Toy
from pmtbench.calib.study_files import ToyFolder
from pmtbench.calib.study_truth import fitted_bench, named_bench
from pmtbench.service.cli.analysis_options import Cost, JobsOption, PlotOption, SchedulerOption
from pmtbench.service.cli.files import check_output, read_result, write_figure
from pmtbench.service.cli.output import JsonOption, print_json, print_table, progress_bar
from pmtbench.service.parallel import parallel_map

_TOYS_A_TASK = 5  # More would save messages between processes, but share the work less evenly.
_USUAL_MUS = "0.5,1,2,3"


def command(
    tube: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help=f"The tube to draw from: {', '.join(BENCHES)}, or a file saved from `fit --json`.",
        ),
    ] = "R1408",
    set_: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="LIST",
            help="Change the tube or give the bench flaws, like w=0.3,light_spread=0.1.",
        ),
    ] = None,
    mu: Annotated[
        list[str] | None,
        typer.Option(
            metavar="LIST", help="Light levels, in photoelectrons a flash.", show_default=_USUAL_MUS
        ),
    ] = None,
    model: Annotated[
        list[str] | None,
        typer.Option(
            metavar="LIST", help="Models to fit.", show_default="auto, unless --fraction is given"
        ),
    ] = None,
    fraction: Annotated[
        list[str] | None,
        typer.Option(metavar="LIST", help="Study the occupancy method at these fractions."),
    ] = None,
    cost: Annotated[
        Cost, typer.Option(metavar="NAME", help="What the fits minimise: poisson or chi2.")
    ] = Cost.POISSON,
    toys: Annotated[
        int, typer.Option(min=2, max=1_000_000, metavar="N", help="Toys at each light level.")
    ] = Study.toys,
    events: Annotated[int, typer.Option(metavar="N", help="Triggers in a toy.")] = Study.events,
    blank_events: Annotated[
        int, typer.Option(metavar="N", help="Triggers in its blank, for occupancy.")
    ] = Study.blank_events,
    seed: Annotated[
        int, typer.Option(min=0, metavar="N", help="Equal seeds give equal toys.")
    ] = Study.seed,
    plot: PlotOption = None,
    save: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="Save every toy, its blank and its gains as CSV."),
    ] = None,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
    as_json: JsonOption = False,
) -> None:
    """Measure how well the fits do on toys, which are random spectra of a known gain.

    Coverage is how often the truth lies within one error. A LIST is written like 0.5,1,2.
    """
    changes = _changes(set_)
    study = Study(
        _bench(tube, changes),
        mus=_numbers("--mu", mu) or _numbers("--mu", [_USUAL_MUS]),
        models=_words(model) or (() if _words(fraction) else (AUTO,)),
        fractions=_numbers("--fraction", fraction),
        cost=cost.value,
        toys=toys,
        events=events,
        blank_events=blank_events,
        seed=seed,
    )
    check_output("--plot", plot)
    folder = ToyFolder(save, study) if save else None
    with parallel_map(jobs, scheduler) as run, progress_bar() as progress:

        def tracked(
            analyse: Callable[[Toy], AnalysedToy], items: Iterable[Toy]
        ) -> Iterator[AnalysedToy]:
            analysed = run(analyse, items, chunk=_TOYS_A_TASK)
            for toy in progress.track(analysed, total=toys * len(study.mus), description="Toys"):
                if folder:
                    folder.add(toy)
                yield toy

        rows = list(study.run(tracked))
    truth = " ".join([tube, *(f"{name}={value:g}" for name, value in changes.items())])
    title = f"{truth}, {toys:,} toys of {events:,} events, {cost} cost, seed {seed}"
    if as_json:
        setup = {
            "tube": tube,
            "set": changes,
            "gain": study.bench.gain,
            "events": events,
            "seed": seed,
        }
        for row in rows:
            print_json(setup | {"cost": cost.value if row.model else None} | asdict(row))
    else:
        print(
            f"{title}\nFigures in %; bias, spread and error of the true gain {study.bench.gain:.5g}"
        )
        _print_rows(rows)
    if plot:
        from pmtbench.calib.study_plots import study_figure

        write_figure(study_figure(rows, title), plot)


def _bench(tube: str, changes: dict[str, float]) -> ToyBench:
    for name in BENCHES:
        if tube.lower() == name.lower():
            return named_bench(name, changes)
    if not Path(tube).exists():
        raise InputError(f"--tube {tube}: use {', '.join(BENCHES)} or a fit result's file")
    result = read_result("--tube", Path(tube))
    try:
        return fitted_bench(result, changes)
    except InputError as error:
        raise InputError(f"--tube {tube}: {error}") from None


def _changes(values: Sequence[str] | None) -> dict[str, float]:
    try:
        return {name: float(value) for name, value in (w.split("=") for w in _words(values))}
    except ValueError:
        raise InputError("--set takes names and numbers, written like w=0.3,tails=0.05") from None


def _words(values: Sequence[str] | None) -> tuple[str, ...]:
    return tuple(dict.fromkeys(",".join(values or ()).replace(",", " ").split()))


def _numbers(option: str, values: Sequence[str] | None) -> tuple[float, ...]:
    try:
        return tuple(sorted(set(map(float, _words(values)))))
    except ValueError:
        raise InputError(f"{option} takes numbers, written like 0.1,0.2,0.5") from None


def _print_rows(rows: Sequence[Row]) -> None:
    print_table(
        (
            "Estimator",
            "mu",
            "Bias",
            "Spread",
            "Error",
            "Coverage",
            "Total error",
            "Its coverage",
            "ok",
            "Failed",
        ),
        (
            (
                row.estimator,
                row.mu,
                row.spread_percent and f"{row.bias_percent:+.3f} ± {row.bias_error_percent:.3f}",
                row.spread_percent and f"{row.spread_percent:.3f}",
                row.spread_percent and f"{row.error_percent:.3f}",
                row.spread_percent and f"{row.coverage_percent:.1f}",
                row.spread_percent and f"{row.total_error_percent:.3f}",
                row.spread_percent and f"{row.total_coverage_percent:.1f}",
                f"{row.ok_percent:.1f}",
                f"{100 * row.failed / row.toys:.1f}",
            )
            for row in rows
        ),
    )
