"""Measures all that one recording's pulses can show, however it was lit and triggered."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property

import numpy as np

from pmtbench.calib.errors import InputError
from pmtbench.calib.pulses.afterpulses import USUAL_DELAYS_NS, AfterpulseTally
from pmtbench.calib.pulses.counts import Uncertain
from pmtbench.calib.pulses.dark import (
    FEWEST_COUNTS,
    USUAL_HOLD_OFF_NS,
    DarkLevel,
    DarkTally,
    rate_of_triggers,
)
from pmtbench.calib.pulses.finder import PulseFinder, Pulses
from pmtbench.calib.pulses.flash import FlashWindow
from pmtbench.calib.pulses.flash_charge import FlashTally
from pmtbench.calib.pulses.photoelectron import (
    NO_SINGLES,
    Photoelectron,
    Threshold,
    Unclipper,
    choose_threshold,
    find_photoelectron,
)
from pmtbench.calib.pulses.regrouping import Regrouped
from pmtbench.calib.pulses.results import PulseFigures, QuantityEstimate
from pmtbench.calib.pulses.shape import FEWEST_PULSES, median_time, time_spread
from pmtbench.calib.pulses.survey import PulseSurvey, survey
from pmtbench.calib.waveforms import Gate, Waveforms

NO_PULSE = "no pulse stands clear of the noise: check the high voltage and the vertical range"

_DIM_MU = 1.2  # Up to here, most lit flashes hold one photoelectron.
_COUNTABLE_MU = 3.0  # Up to here, enough flashes stay empty to tell their light.
_ALWAYS_LIT = 0.97  # A self-triggered record lacks its pulse only if noise triggered it.
_SURE_SINGLES = 200  # With fewer, the median of their falls is no better than 3 %.
# A flash's rise over a single pulse's. Up to here the light adds no more to it than the tube does.
_SHORT_FLASH = 2**0.5
_SHORTEST_RECORD_NS = 1000  # After the flash. Shorter records were not meant for afterpulses.


class Trigger(StrEnum):
    """What started each record."""

    FLASH = "flash"
    SELF = "self"  # A pulse of the tube itself.
    RANDOM = "random"  # Anything that has nothing to do with the pulses.


@dataclass(frozen=True, kw_only=True)
class Options:
    """What is None is found from the waveforms, or has its usual value."""

    trigger: Trigger | None = None
    threshold_pe: float | None = None
    threshold_mv: float | None = None
    hold_off_ns: float = USUAL_HOLD_OFF_NS
    delays_ns: Gate | None = None


@dataclass(frozen=True)
class PulseAnalysis:
    figures: PulseFigures
    trigger: Trigger | None = None
    survey: PulseSurvey | None = None
    photoelectron: Photoelectron | None = None
    threshold: Threshold | None = None


def analyse(
    blocks: Iterable[Waveforms],
    blank: Iterable[Waveforms] | None = None,
    options: Options | None = None,
) -> PulseAnalysis:
    """`blank` is the same tube with the light off. Both are gone through more than once."""
    options = options or Options()
    _check(blocks, blank)
    blocks, blank = Regrouped(blocks), None if blank is None else Regrouped(blank)
    if (seen := survey(blocks)) is None:
        return PulseAnalysis(PulseFigures(dark_rate_hz=QuantityEstimate.failure(NO_PULSE)))
    trigger = options.trigger or _trigger_of(seen)
    if trigger == Trigger.RANDOM:
        seen = replace(seen, flash=None)
    elif seen.flash is None:
        raise InputError(f"the trigger is not {trigger}: no pulses come at a fixed time after it")
    in_blank = None if blank is None else survey(blank, seen.finder.polarity)
    if in_blank:  # One threshold serves both, so it must clear the noise of either.
        seen = replace(seen, noise=max(seen.noise, in_blank.noise))
    photoelectron = photoelectron_of(seen, trigger, in_blank)
    threshold = choose_threshold(
        seen, photoelectron, _asked_threshold(options, seen, photoelectron)
    )
    counter = _Counter(threshold.applied_to(seen.finder), threshold, photoelectron, options)

    dark_rate, dark_level = None, DarkLevel()
    if blank is not None:
        dark_rate, dark_level = counter.in_dark(blank, in_blank)
    if seen.flash and trigger == Trigger.FLASH:
        figures = counter.around_flash(blocks, seen, seen.flash, dark_level)
        figures = replace(figures, dark_rate_hz=dark_rate or figures.dark_rate_hz)
    elif trigger == Trigger.SELF:
        threshold = _threshold_of_digitiser(seen, photoelectron)
        figures = PulseFigures(
            dark_rate_hz=rate_of_triggers(blocks, threshold, options.hold_off_ns)
        )
    else:
        figures = PulseFigures(dark_rate_hz=counter.in_dark(blocks, seen)[0])
    figures = with_shapes(figures, seen, trigger, photoelectron)
    return PulseAnalysis(figures, trigger, seen, photoelectron, threshold)


def photoelectron_of(
    seen: PulseSurvey, trigger: Trigger, in_blank: PulseSurvey | None = None
) -> Photoelectron | None:
    """The size of 1 PE, from the pulses that are surest to be single: dim flashes or strays."""
    mu = seen.flash.mu if seen.flash else math.inf
    if trigger == Trigger.SELF or mu <= _DIM_MU:
        return find_photoelectron(seen, seen.in_flash)
    sources = [(seen, seen.strays), *([(in_blank, in_blank.pulses)] if in_blank else [])]
    found = find_photoelectron(*max(sources, key=lambda source: len(source[1])))
    if found is None and mu <= _COUNTABLE_MU:
        doubt = f"at {mu:.1f} PE a flash, few pulses are single ones: dim the light, or add a blank"
        return find_photoelectron(seen, seen.in_flash, [doubt])
    return found


def area_per_pulse(
    flash: FlashWindow,
    flashes: FlashTally,
    dark: DarkLevel,
    photoelectron: Photoelectron | None,
    threshold: Threshold,
) -> Uncertain | None:
    """From the empty flashes in dim light, which is exact, or else from the single pulses."""
    if flash.mu <= _DIM_MU and (exact := flashes.area_per_pulse(dark)):
        return exact
    return photoelectron.area_per_pulse(threshold.height) if photoelectron else None


def with_shapes(
    figures: PulseFigures, seen: PulseSurvey, trigger: Trigger, photoelectron: Photoelectron | None
) -> PulseFigures:
    """Adds the shape of single pulses and, in a dim flash, the spread of their arrival."""
    singles = photoelectron.singles if photoelectron else seen.pulses[:0]
    source, doubts = (photoelectron.source, photoelectron.doubts) if photoelectron else (seen, ())
    rise, fall, width = _shape(source, singles, doubts)
    flash = seen.flash if trigger == Trigger.FLASH else None
    if flash and flash.mu > _COUNTABLE_MU and len(singles) < _SURE_SINGLES:
        doubt = (
            "the shape is the whole flash's, the light's length included: only "
            f"{len(singles)} single pulses were found, so add a blank or more flashes"
        )
        tallest = seen.in_flash.tallest()
        of_flash = _shape(seen, tallest[~tallest.clipped], [doubt])
        if (of_flash[0].value or math.inf) < _SHORT_FLASH * (rise.value or math.inf):
            rise, fall, width = of_flash
    spread = None
    if flash and flash.mu <= _COUNTABLE_MU and photoelectron:
        # The first of several photoelectrons comes early, so only flashes of one are timed.
        alone = np.bincount(seen.in_flash.event)[seen.in_flash.event] == 1
        singles = replace(photoelectron, pulses=seen.in_flash[alone]).singles
        spread = time_spread(seen.edges(singles).arrival, photoelectron.doubts)
    return replace(figures, rise_ns=rise, fall_ns=fall, width_ns=width, time_spread_ns=spread)


def _shape(source: PulseSurvey, pulses: Pulses, doubts: Sequence[str]) -> list[QuantityEstimate]:
    edges = source.edges(pulses)
    return [median_time(x, source.step_ns, doubts) for x in (edges.rise, edges.fall, edges.width)]


@dataclass(frozen=True)
class _Counter:
    """Goes through whole recordings, at the chosen threshold."""

    finder: PulseFinder
    threshold: Threshold
    photoelectron: Photoelectron | None
    options: Options

    def in_dark(
        self, blocks: Iterable[Waveforms], seen: PulseSurvey | None
    ) -> tuple[QuantityEstimate, DarkLevel]:
        """If pulses come with the trigger even so, only the time before them is used."""
        window = seen.flash.dark_window if seen and seen.flash else (-math.inf, math.inf)
        tally = DarkTally(self.finder, self.options.hold_off_ns, window, self._unclipper)
        for block in blocks:
            tally.add(block, self.finder.find(block))
        if seen and _trigger_of(seen) == Trigger.SELF:
            threshold = _threshold_of_digitiser(seen, self.photoelectron)
            return rate_of_triggers(blocks, threshold, self.options.hold_off_ns), tally.level
        return tally.rate(self.threshold), tally.level

    def around_flash(
        self, blocks: Iterable[Waveforms], seen: PulseSurvey, flash: FlashWindow, blank: DarkLevel
    ) -> PulseFigures:
        finder, delays = self.finder, self.options.delays_ns or USUAL_DELAYS_NS
        flashes = FlashTally(finder.polarity, flash.gate(finder.width_ns))
        after = AfterpulseTally(
            finder, self._unclipper, seen.examples, flash, blank, delays, self.options.hold_off_ns
        )
        for block in blocks:
            pulses = finder.find(block)
            flashes.add(block, pulses)
            after.add(block, pulses)
        figures = PulseFigures()
        if after.before.counts.value >= FEWEST_COUNTS:
            figures = PulseFigures(dark_rate_hz=after.before.rate(self.threshold))
        if self.options.delays_ns is None and after.delays_ns[1] < _SHORTEST_RECORD_NS:
            return figures
        unit = area_per_pulse(flash, flashes, after.dark_level, self.photoelectron, self.threshold)
        count, charge = after.rates(flashes.area, unit, self.threshold, flashes.doubts)
        return replace(figures, afterpulses_per_pe=count, afterpulse_charge_per_pe=charge)

    @cached_property
    def _unclipper(self) -> Unclipper | None:
        return Unclipper(self.photoelectron) if self.photoelectron else None


def _check(blocks: Iterable[Waveforms], blank: Iterable[Waveforms] | None) -> None:
    has_volts = set()
    for name, each in (("waveforms", blocks), ("blank's waveforms", blank)):
        if each is None:
            continue
        if isinstance(each, Iterator):
            raise InputError(f"the {name} are read more than once: give a list or a recording")
        if (first := next(iter(each), None)) is None or not len(first):
            raise InputError(f"the {name} hold no events")
        if first.sample_ns is None:
            raise InputError(f"the {name} do not say how far apart samples are: give --sample-ns")
        has_volts.add(first.volts_per_step is not None)
    if len(has_volts) > 1:
        raise InputError("the waveforms and their blank must both be in volts, or both in steps")


def _trigger_of(seen: PulseSurvey) -> Trigger:
    """Both bright light and a self-trigger put a pulse in every record.

    A self-trigger shows by its irregular times, and by pulses no taller than the stray ones.
    """
    if seen.flash is None:
        return Trigger.RANDOM
    if seen.flash.lit_share < _ALWAYS_LIT:
        return Trigger.FLASH
    times = seen.examples.trigger_seconds
    is_irregular = False
    if times is not None and times.size > FEWEST_PULSES and np.ptp(times):
        low, median, high = np.quantile(np.diff(times), [0.25, 0.5, 0.75])
        if not (is_irregular := high - low > median / 2):  # By chance it is 1.6 medians.
            return Trigger.FLASH
    if len(seen.strays) >= FEWEST_PULSES:
        at_trigger = np.median(seen.in_flash.tallest().height)
        # Light that leaves no flash empty has 3.5 PE or more.
        return Trigger.SELF if at_trigger < 2 * np.median(seen.strays.height) else Trigger.FLASH
    return Trigger.SELF if is_irregular else Trigger.FLASH


def _threshold_of_digitiser(seen: PulseSurvey, photoelectron: Photoelectron | None) -> Threshold:
    """The level that it triggered at, which is the lower end of the triggering pulses' heights."""
    lowest = np.quantile(seen.in_flash.tallest().height, 0.01)
    return choose_threshold(seen, photoelectron, float(lowest))


def _asked_threshold(
    options: Options, seen: PulseSurvey, photoelectron: Photoelectron | None
) -> float | None:
    if options.threshold_mv is not None:
        if seen.examples.volts_per_step is None:
            raise InputError("the waveforms are not in volts: give the threshold in PE")
        return options.threshold_mv / 1e3
    if options.threshold_pe is not None:
        if photoelectron is None:
            raise InputError(f"{NO_SINGLES}: add a blank, or give the threshold in mV")
        return options.threshold_pe * photoelectron.height
    return None
