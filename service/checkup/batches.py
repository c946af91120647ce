"""Does sequence mode give the areas that single triggers give, and how fast is each?"""

from dataclasses import replace

from pmtbench.service.acquisition.instruments import scope_setup
from pmtbench.service.acquisition.ranging import Pedestal
from pmtbench.service.checkup.findings import Report
from pmtbench.service.checkup.trial import Trial

CHECK = "sequence mode"

_EVENTS = 1500
# Five times the scatter between two such counts. A gate that is ignored gives 1.4.
_WIDTH_RATIO_LIMIT = 1.3
_ADVICE = "Set bench.scope.max_segments = 1. Scans will be slower."


def check_sequence_mode(trial: Trial, pedestals: dict[int, Pedestal], report: Report) -> None:
    channel, pedestal = next(iter(pedestals.items()))
    setup = scope_setup(trial.bench, trial.config.tubes)

    def measure(max_segments: int) -> tuple[Pedestal, float]:
        trial.scope.configure(replace(setup, max_segments=max_segments))
        started = trial.clock.monotonic()
        dark = trial.count({channel: pedestal.axis(0)}, _EVENTS)[channel]
        return Pedestal.of(dark), dark.events / (trial.clock.monotonic() - started)

    single, single_rate = measure(1)
    singly = f"at least {single_rate:.0f} entries/s one trigger at a time"
    if setup.max_segments == 1:
        report.add(CHECK, "skipped", f"it is turned off; {singly}")
        return
    batched, batched_rate = measure(setup.max_segments)
    if not trial.scope.sequence_mode_works:
        report.add(CHECK, "warning", f"a whole batch gives only one area; {singly}", _ADVICE)
    elif _alike(single, batched):
        rates = f"{singly}, and {batched_rate:.0f} in batches"
        report.add(CHECK, "ok", f"the gate acts on each segment; {rates}")
    else:
        found = f"{describe(batched)} in batches but {describe(single)} one trigger at a time"
        report.add(CHECK, "failed", f"the pedestal of C{channel} is {found}", _ADVICE)


def describe(pedestal: Pedestal) -> str:
    return f"{pedestal.centre:.3g} nVs ({pedestal.width:.2g} wide)"


def _alike(first: Pedestal, second: Pedestal) -> bool:
    narrower, wider = sorted((first.width, second.width))
    return abs(first.centre - second.centre) < wider < _WIDTH_RATIO_LIMIT * narrower
