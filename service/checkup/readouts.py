"""Do histograms and waveforms both work, do they agree, and which should this bench use?"""

from collections.abc import Mapping

from pmtbench.drivers.findings import Finding
from pmtbench.service.checkup.signals import AddedCharge
from pmtbench.service.checkup.trial import Trial

_CHECK = "readout"
_DISAGREEING_ERRORS = 4  # One sound bench in 15,000 exceeds this by chance.
_CLEARLY_FASTER = 1.3  # Short counts time a readout to about 15 %.
_CLEARLY_QUIETER = 1.15  # Two pedestals' widths compare to about 4 %.


def judge_readouts(trial: Trial, signals: Mapping[str, Mapping[int, AddedCharge]]) -> Finding:
    """`signals` goes by readout and channel, and holds only tubes that saw the light."""
    configured, usable = trial.instruments.readout, trial.readouts
    if trial.faults:
        (name, fault), *_ = trial.faults.items()
        found = f"{usable[0]} work, but {name} do not: {fault.problem}"
        if name == configured:
            return Finding(_CHECK, "failed", found, _advice(usable[0], configured))
        loss = " Dark rates and afterpulses need waveforms." if name == "waveforms" else ""
        return Finding(_CHECK, "warning", found, _advice(configured, configured) + loss)
    if len(usable) == 1:
        return Finding(_CHECK, "ok", f"this digitiser gives only {configured}")
    by_histograms, by_waveforms = signals.get("histograms", {}), signals.get("waveforms", {})
    ratios = [by_waveforms[each].ratio_to(by_histograms[each]) for each in by_histograms]
    if not ratios:
        found = "both work, but comparing them takes a tube with light in its gate"
        return Finding(_CHECK, "ok", found, _advice(configured, configured))
    ratio, error = max(ratios, key=lambda pair: abs(pair[0] - 1) / pair[1])
    found = f"waveforms give {ratio:.2f} +- {error:.2f} of the charge that histograms give"
    if abs(ratio - 1) > _DISAGREEING_ERRORS * error:
        advice = f"{_advice('waveforms', configured)} They rest on better known commands."
        return Finding(_CHECK, "warning" if configured == "waveforms" else "failed", found, advice)
    best, reason = _better(configured, signals)
    return Finding(_CHECK, "ok", f"{found}; {reason}", _advice(best, configured))


def _better(configured: str, signals: Mapping[str, Mapping[int, AddedCharge]]) -> tuple[str, str]:
    """The readout to advise, and why. Speed counts before noise."""
    rates = {name: each.triggers_per_s for name, seen in signals.items() for each in seen.values()}
    slower, faster = sorted(rates, key=rates.__getitem__)
    if rates[faster] > _CLEARLY_FASTER * rates[slower]:
        return faster, f"{faster} take {rates[faster]:.0f} triggers/s, {slower} {rates[slower]:.0f}"
    widths = {
        name: sum(each.pedestal_width for each in seen.values()) for name, seen in signals.items()
    }
    quieter, noisier = sorted(widths, key=widths.__getitem__)
    excess = widths[noisier] / widths[quieter]
    if excess > _CLEARLY_QUIETER:
        return quieter, f"pedestals are {excess:.1f} times as wide by {noisier}"
    return configured, "neither is clearly faster or quieter"


def _advice(best: str, configured: str) -> str:
    if best == configured:
        return f"Use {best}, as configured."
    return (
        f'Use {best}: set readout = "{best}" in [bench.scope]. That moves the pedestals, so for '
        "tubes that have gains already, record it with `pmtbench event --new-baseline`."
    )
