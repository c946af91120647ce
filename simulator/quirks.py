"""What is not known about the real instruments, as switches, and how long things take."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True, kw_only=True)
class Quirks:
    """Behaviour that no manual or real instrument has confirmed. Defaults are the best guess."""

    # The scope's link and messages
    scope_model: str = "WP725ZI"
    second_client: Literal["ignored", "reset", "closed"] = "ignored"
    frame_bytes: int | None = None  # Split replies into VICP frames of this size.
    numbered_replies: bool = True  # Old firmware sends sequence number 0.
    reset_restores_headers: bool = True
    default_format: Literal["WORD", "BYTE"] = "WORD"
    default_order: Literal["HI", "LO"] = "HI"
    block_keeps_name: bool = True  # "ALL," stays before "#9" with headers off.

    # Its VBScript
    failed_script_sets_error: bool = False
    true_value: Literal[-1, 1] = -1
    enum_case: Literal["mixed", "upper", "lower"] = "mixed"
    digits: int = 15
    decimal_comma: bool = False
    results_carry_units: bool = False
    empty_text_is_sent: bool = True
    join_takes_typed_arrays: bool = True
    longest_script_reply: int | None = None

    # Its calibrations. Baselines are in volts.
    auto_calibration_interval: float | None = 1800.0  # Seconds, until ACAL OFF.
    auto_calibration_step: float = 0.2e-3
    calibration_residue: float = 0.0  # The rms baseline that any other calibration leaves.

    # Its settings and histograms
    measure_mode_names: tuple[str, ...] = ("MeasureMode", "MeasureSet")
    default_trigger_division: float = 5.0
    off_step_values: Literal["nearest", "up", "ignored"] = "nearest"
    most_histogram_values: int = 2_000_000_000
    histogram_buffer: int = 20_000
    histogram_stops_when_full: bool = True
    outliers_count_toward_values: bool = True
    histogram_divisions: float = 10.0  # Span = this many times HorScale.
    area_per_segment: bool = True  # Otherwise a whole sequence gives one value.
    sweeps_count_segments: bool = True
    spare_bin_populations: int = 0  # Zeros after the last bin.
    populated_bin_when_empty: int = -1
    empty_histogram_raises: bool = False
    block_offset_is_bin_centre: bool = False
    block_valid_only_where_populated: bool = False
    tall_bins: Literal["scaled", "clipped", "wrapped"] = "scaled"

    # The generator
    generator_maker: str = "Agilent Technologies"
    generator_channels: Literal[1, 2] = 2
    generator_clients: int = 4
    no_error_reply: str = '0,"No error"'
    error_queue_depth: int = 30
    has_aliases: bool = True  # :PULS:PER, :PULS:WIDT, :PULS:HOLD and :VOLT:UNIT
    generator_greeting: float = 0.0  # Wall seconds until a new client is served; an 81160A took 8.
    # What :VOLT:LIM is: the state, with or without :STAT beside it, or the high limit.
    voltage_limits: Literal["both_spellings", "short_spelling", "short_is_high", "absent"] = (
        "both_spellings"
    )
    coupling_copies_levels: bool = False
    coupled_levels_follow: bool = False
    uncoupled_channels_keep_phase: bool = False
    crossing_levels: Literal["move_other", "refused"] = "move_other"
    out_of_range_values: Literal["clipped", "refused"] = "clipped"
    frequency_keeps_duty_cycle: bool = True
    load_change_rescales_levels: bool = True
    high_voltage_amplifier_window: float = 10.0
    amplitude_error: float = 0.0  # A fraction of the level, unseen in any reply.
    power_on_restores_state: bool = False

    # The high-voltage supply
    supply_pads_numbers: bool = True
    supply_ignores_first_command: bool = False  # Of each connection, as it can on USB.
    on_bit_lingers: float = 3.0  # Seconds beyond the end of the ramp down.
    voltage_reading_error: float = 0.0  # Volts added to VMON of a powered channel.
    switching_on_clears_trip: bool = True  # Otherwise a tripped channel waits for BDCLR.


@dataclass(frozen=True, kw_only=True)
class Latencies:
    """Assumed durations, in seconds on the bench's clock."""

    scope_command: float = 0.003
    generator_command: float = 0.002
    supply_command: float = 0.005  # 0.04 at 9600 baud.
    reply_byte: float = 1e-6
    waveform_request: float = 0.01
    waveform_byte: float = 1 / 20e6
    clear_sweeps: float = 0.3  # Until a histogram's results show that it was cleared.
    sequence_dead_time: float = 0.2
    trigger_dead_time: float = 0.008
    trigger_dead_time_display_off: float = 0.003
    self_calibration: float = 3.0
