import numpy as np
import pytest

from pmtbench.calib.errors import InputError
from pmtbench.calib.readers import read_file, read_spectrum, read_waveforms
from tests.calib.readers.samples import CHARGES, lecroy_text, mean_of, pulses, rows, trc

TIMES, VOLTS = pulses(CHARGES[:25])


def lecroy_binary(volts):
    gain = 1e-5 * (1 + (volts.min() < -0.01))  # The scale may change within a run.
    return trc(np.rint(volts / gain).astype(np.int16), start=TIMES[0], interval=2e-9, gain=gain)


def old_tektronix(volts):
    notes = ["Record Length,1.5e+02,", "Sample Interval,2e-09,", "Source,CH1,", *[",,"] * 147]
    return rows("{},{:.4e},  {:.6f},", notes, TIMES, volts)


SCOPES = {
    "LeCroy binary": lecroy_binary,
    "LeCroy text": lambda volts: lecroy_text(TIMES, volts),
    "bare": lambda volts: rows("{:.4e},{:.6f}", TIMES, volts),
    "Keysight": lambda volts: "x-axis,1\nsecond,Volt\n" + rows("{:+.4E},{:+.5E}", TIMES, volts),
    "Tektronix": lambda volts: (
        "Model,MSO54\nSample Interval,2e-09\nRecord Length,150\n,\nTIME,CH1\n"
        + rows("{:.4e},{:.6f}", TIMES, volts)
    ),
    "old Tektronix": old_tektronix,
    "Rigol": lambda volts: (
        "X,CH1,Start,Increment,\nSequence,Volt,-1.000000e-07,2.000000e-09\n"
        + rows("{},{:.5e},", range(150), volts)
    ),
    "PicoScope": lambda volts: (
        "Time;Channel A\n(ns);(mV)\n\n"
        + rows("{:.1f};{:.4f}", TIMES * 1e9, volts * 1e3).replace(".", ",")
    ),
    "capitals": lambda volts: (
        "TIME (NS),CH1 (MV)\n" + rows("{:.1f},{:.4f}", TIMES * 1e9, volts * 1e3)
    ),
    **{
        f"micro as {micro!a}": lambda volts, micro=micro: (
            f"Time ({micro}s),CH1 ({micro}V)\n" + rows("{:.3f},{:.2f}", TIMES * 1e6, volts * 1e6)
        )
        for micro in "u\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}"
    },
}


def fill(saved, form, name="trace{}.csv", scale=1):
    for number, volts in enumerate(VOLTS):
        path = saved(form(scale * volts), name.format(number))
    return path.parent


@pytest.mark.parametrize(
    "micro",
    [
        b"?",
        "\N{GREEK SMALL LETTER MU}".encode("cp1253"),
        "\N{MICRO SIGN}".encode("cp437"),
        "\N{MICRO SIGN}".encode().decode("cp1252").encode(),
    ],
)
def test_a_garbled_micro_is_not_taken_for_volts(saved, micro):
    def form(volts):
        samples = rows("{:.1f},{:.2f}", TIMES * 1e9, volts * 1e6).encode()
        return b"Time (ns),CH1 (" + micro + b"V)\n" + samples

    with pytest.raises(InputError, match="is garbled; write uV"):
        read_file(fill(saved, form))


@pytest.mark.parametrize("scope", SCOPES)
def test_a_folder_of_traces_is_one_run(saved, scope):
    folder = fill(saved, SCOPES[scope])
    saved(b"\x89PNG", "screen.png")
    values = np.concatenate([piece.values() for piece in read_waveforms(folder)])
    assert values == pytest.approx(VOLTS, abs=2e-5)
    reading = read_file(folder, unit="nVs")
    assert -mean_of(reading.spectrum) == pytest.approx(CHARGES[:25].mean(), rel=0.03)
    assert 40 < reading.gate[0] < 70 < reading.gate[1] < 105
    assert not reading.warnings


def test_channels_are_told_apart_by_name_or_by_column(saved, tmp_path):
    fill(saved, lecroy_binary, "C1Run{:05}.trc")
    fill(saved, lecroy_binary, "C3Run{:05}.trc", scale=2)
    (tmp_path / "csv").mkdir()
    fill(saved, lambda v: "TIME,CH1,CH3\n" + rows("{},{},{}", TIMES, v, 2 * v), "csv/{}.csv")
    for folder in (tmp_path, tmp_path / "csv"):
        with pytest.raises(InputError, match=r"it holds (CH)?1, (CH)?3$"):
            read_spectrum(folder)
        one, three = (mean_of(read_spectrum(f"{folder}:{each}")) for each in (1, 3))
        assert three / one == pytest.approx(2, rel=0.02)


def test_a_trace_cut_short_is_left_out_but_another_time_base_is_refused(saved):
    folder = fill(saved, SCOPES["bare"])
    saved(rows("{},{}", TIMES[:40], VOLTS[0, :40]), "trace25.csv")
    reading = read_file(folder)
    assert reading.spectrum.events == 25
    assert "trace25.csv: it has 40 samples" in reading.warnings[0]
    saved(rows("{},{}", 2 * TIMES, VOLTS[0]), "trace25.csv")
    with pytest.raises(InputError, match=r"trace25\.csv: its time axis differs"):
        read_file(folder)


def test_a_folder_of_spectra_is_no_run(saved):
    folder = fill(saved, lambda volts: rows("{},{}", range(150), np.rint(abs(volts) * 1e4)))
    with pytest.raises(InputError, match="name the files"):
        read_spectrum(folder)
