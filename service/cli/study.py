"""`pmtbench study`: how the estimators do on toy spectra of a known gain."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from pmtbench.calib import InputError
from pmtbench.calib.models import AUTO
from pmtbench.calib.study import Outcomes, Row, Study, Toy
from pmtbench.calib.toys import REFERENCE_TUBES, ToyTube
from pmtbench.service.cli.fit import Cost
from pmtbench.service.cli.fit_files import check_output, read_result
from pmtbench.service.cli.output import JsonOption, print_json, print_table, progress_bar
from pmtbench.service.parallel import JobsOption, SchedulerOption, parallel_map

_TOYS_A_TASK = 5


def command(
    tube: Annotated[
        str,
        typer.Option(
            help=f"The truth: {', '.join(REFERENCE_TUBES)}, or a file saved from `fit --json`."
        ),
    ] = "R1408",
    mu: Annotated[
        list[str] | None,
        typer.Option(metavar="LIST", help="Light levels.", show_default="0.5,1,2,3"),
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
    cost: Annotated[Cost, typer.Option(help="The cost of the fits.")] = Cost.POISSON,
    toys: Annotated[
        int, typer.Option(min=2, max=1_000_000, help="Toys at each light level.")
    ] = Study.toys,
    events: Annotated[int, typer.Option(help="Triggers in a toy.")] = Study.events,
    blank_events: Annotated[
        int, typer.Option(help="Triggers in its blank, for occupancy.")
    ] = Study.blank_events,
    seed: Annotated[int, typer.Option(min=0, help="Equal seeds give equal toys.")] = Study.seed,
    plot: Annotated[
        Path | None, typer.Option(metavar="OUT", help="Save a figure: .png, .pdf, .svg or .eps.")
    ] = None,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
    as_json: JsonOption = False,
) -> None:
    """Measure bias, spread and coverage on toy spectra. A LIST is written like 0.5,1,2."""
    study = Study(
        _toy_tube(tube),
        mus=_numbers("--mu", mu) or (0.5, 1.0, 2.0, 3.0),
        models=_words(model) or (() if _words(fraction) else (AUTO,)),
        fractions=_numbers("--fraction", fraction),
        cost=cost.value,
        toys=toys,
        events=events,
        blank_events=blank_events,
        seed=seed,
    )
    if plot:
        check_output("--plot", plot)
    with parallel_map(jobs, scheduler) as run, progress_bar() as progress:

        def tracked(analyse: Callable[[Toy], Outcomes], items: Iterable[Toy]) -> Iterable[Outcomes]:
            outcomes = run(analyse, items, chunk=_TOYS_A_TASK)
            return progress.track(outcomes, total=toys * len(study.mus), description="Toys")

        rows = list(study.run(tracked))
    title = f"{tube}, {toys:,} toys of {events:,} events, {cost} cost, seed {seed}"
    if as_json:
        setup = {"tube": tube, "gain": study.tube.gain, "events": events, "seed": seed}
        for row in rows:
            print_json(setup | {"cost": cost.value if row.model else None} | asdict(row))
    else:
        print(
            f"{title}\nFigures in %; bias, spread and error of the true gain {study.tube.gain:.5g}"
        )
        _print_rows(rows)
    if plot:
        from pmtbench.calib.plots import save_figure
        from pmtbench.calib.study_plots import study_figure

        save_figure(study_figure(rows, title), plot)


def _toy_tube(name: str) -> ToyTube:
    for known, tube in REFERENCE_TUBES.items():
        if name.lower() == known.lower():
            return tube
    if not Path(name).exists():
        raise InputError(f"--tube {name}: use {', '.join(REFERENCE_TUBES)} or a fit result's file")
    result = read_result("--tube", Path(name))
    run = next((run for run in (result, *result.runs) if run.fit_range), result)
    if not (result.response and run.pedestal is not None and run.pedestal_width):
        raise InputError(f"--tube {name}: that result has no pedestal")
    axis = run.pedestal - 8 * run.pedestal_width, run.pedestal + 16 * result.response.gain
    return ToyTube(result.response, run.pedestal, run.pedestal_width, axis, unit=result.unit)


def _words(values: Sequence[str] | None) -> tuple[str, ...]:
    return tuple(dict.fromkeys(",".join(values or ()).replace(",", " ").split()))


def _numbers(option: str, values: Sequence[str] | None) -> tuple[float, ...]:
    try:
        return tuple(sorted(set(map(float, _words(values)))))
    except ValueError:
        raise InputError(f"{option} takes numbers, written like 0.1,0.2,0.5") from None


def _print_rows(rows: Sequence[Row]) -> None:
    print_table(
        ("Estimator", "mu", "Bias", "Spread", "Error", "Coverage", "ok", "Failed"),
        (
            (
                row.estimator,
                row.mu,
                row.spread_percent and f"{row.bias_percent:+.3f} ± {row.bias_error_percent:.3f}",
                row.spread_percent and f"{row.spread_percent:.3f}",
                row.spread_percent and f"{row.error_percent:.3f}",
                row.spread_percent and f"{row.coverage_percent:.1f}",
                f"{row.ok_percent:.1f}",
                f"{100 * row.failed / row.toys:.1f}",
            )
            for row in rows
        ),
    )
