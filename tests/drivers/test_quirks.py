"""Whichever way the real instruments turn out to behave, a run gives the true charge."""

import math
from itertools import zip_longest

import numpy as np
import pytest

from pmtbench.drivers.errors import SettingError
from pmtbench.drivers.roles import Axis
from pmtbench.simulator import R1408
from tests.drivers.rig import (
    AXIS,
    CEILING,
    LED_VOLTS,
    RATE_HZ,
    rig_with,
)

EVENTS = 24_000  # More than the scope's buffer holds.
SCOPE_QUIRKS = [
    {},
    {"scope_model": "WP725ZI-A"},
    {"frame_bytes": 100},
    {"numbered_replies": False},
    {"reset_restores_headers": False},
    {"failed_script_sets_error": True},
    {"true_value": 1},
    {"enum_case": "upper"},
    {"enum_case": "lower"},
    {"digits": 4},
    {"decimal_comma": True},
    {"results_carry_units": True},
    {"results_carry_units": True, "decimal_comma": True},
    {"empty_text_is_sent": False},
    {"join_takes_typed_arrays": False},
    {"longest_script_reply": 255},
    {"join_takes_typed_arrays": False, "longest_script_reply": 128},
    {"default_trigger_division": 0.0},
    {"off_step_values": "up"},
    {"off_step_values": "ignored"},
    {"most_histogram_values": 20_000},
    {"most_histogram_values": 3000},
    {"histogram_buffer": 50_000},
    {"histogram_stops_when_full": False},
    {"outliers_count_toward_values": False},
    {"histogram_divisions": 20.0},
    {"sweeps_count_segments": False},
    {"spare_bin_populations": 2},
    {"populated_bin_when_empty": 0},
    {"empty_histogram_raises": True},
    {"measure_mode_names": ("MeasureSet",)},
    {"auto_calibration_interval": 5.0, "auto_calibration_step": 1e-3},
]
GENERATOR_QUIRKS = [
    {},
    {"generator_maker": "Keysight Technologies"},
    {"generator_clients": 1},
    {"no_error_reply": "0,No error"},
    {"no_error_reply": '+0,"No error"'},
    {"error_queue_depth": 2},
    {"has_aliases": False},
    {"voltage_limits": "short_spelling"},
    {"voltage_limits": "short_is_high"},
    {"voltage_limits": "absent"},
    {"coupling_copies_levels": True},
    {"coupled_levels_follow": True},
    {"coupled_levels_follow": True, "coupling_copies_levels": True},
    {"uncoupled_channels_keep_phase": True},
    {"crossing_levels": "refused"},
    {"out_of_range_values": "refused"},
    {"frequency_keeps_duty_cycle": False},
    {"load_change_rescales_levels": False},
    {"high_voltage_amplifier_window": 5.0},
    {"amplitude_error": 0.015},
    {"power_on_restores_state": True},
]
# The instruments share no state, so each run tries one quirk of either.
ALTERNATIVES = [a | b for a, b in zip_longest(SCOPE_QUIRKS, GENERATOR_QUIRKS, fillvalue={})]


def assert_true_charge(rig, spectrum):
    mean = np.average(spectrum.centres, weights=spectrum.counts)
    variance = np.average((spectrum.centres - mean) ** 2, weights=spectrum.counts)
    truth = R1408.pedestal + rig.bench.true_mu() * rig.bench.true_gain()
    assert mean == pytest.approx(truth, abs=4 * math.sqrt(variance / spectrum.events) + 5e-4)


@pytest.mark.parametrize("quirks", ALTERNATIVES, ids=str)
def test_pedestal_and_led_run(quirks):
    with rig_with(**quirks) as rig:
        rig.configure()
        rig.generator.trigger()
        rig.scope.start({1: AXIS}, 500)
        assert rig.scope.progress() == {1: 0}
        assert_true_charge(rig, rig.fill({1: AXIS}, 500)[1])
        rig.generator.flash(LED_VOLTS)
        lit = rig.fill({1: AXIS}, EVENTS)[1]
        assert rig.bench.true_mu() > 1
        assert_true_charge(rig, lit)
        assert EVENTS <= lit.events < 1.3 * EVENTS
        assert rig.scope.verify()["C1.histogram.bins"] == 1000
        assert rig.generator.verify()["led.high_volts"] == LED_VOLTS
        assert rig.generator.levels_linked == quirks.get("coupled_levels_follow", False)
        assert rig.generator.limit_active == (
            quirks.get("voltage_limits") in (None, "short_is_high")
        )
        assert rig.bench.highest_led_voltage <= CEILING


@pytest.mark.parametrize("divisions", [1.0, 5.0, 8.0, 20.0])
def test_another_histogram_span_is_learnt_from_the_first_run(divisions):
    with rig_with(histogram_divisions=divisions) as rig:
        rig.configure()
        rig.generator.flash(LED_VOLTS)
        rig.fill({1: AXIS}, 500)
        lit = rig.fill({1: AXIS}, 5000)[1]
        assert lit.edges[0] <= AXIS.low + 1e-9
        assert AXIS.high - 1e-9 <= lit.edges[-1] < 2 * AXIS.high
        assert_true_charge(rig, lit)


def test_one_area_per_sequence_ends_sequence_mode():
    with rig_with(area_per_segment=False) as rig:
        rig.configure()
        rig.generator.flash(LED_VOLTS)
        lit = rig.fill({1: AXIS}, 3000)[1]
        assert not rig.scope.sequence_mode_works
        assert lit.events == 3000
        assert_true_charge(rig, lit)


@pytest.mark.parametrize("tall_bins", ["scaled", "clipped", "wrapped"])
@pytest.mark.parametrize("digits", [4, 15])
def test_a_bin_above_32767_is_exact(tall_bins, digits):
    with rig_with(tall_bins=tall_bins, digits=digits) as rig:
        rig.configure()
        rig.generator.trigger()
        dark = rig.fill({1: Axis(-8, 12, 20)}, 70_010, step_s=50)[1]
        assert dark.events == 70_010
        assert dark.counts.max() > 69_900


def test_a_one_channel_generator_is_switched_off_and_refused():
    with rig_with(generator_channels=1) as rig:
        rig.generator.turn_off()
        with pytest.raises(SettingError, match="one channel"):
            rig.generator.configure(RATE_HZ)
