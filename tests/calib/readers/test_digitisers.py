import io
import sys
from datetime import datetime

import awkward as ak
import h5py
import numpy as np
import pytest
import uproot

from pmtbench.calib.errors import InputError, MissingExtraError
from pmtbench.calib.readers import charges, part_names, read_file, read_spectrum, read_waveforms
from tests.calib.readers import digitisers as write
from tests.calib.readers.digitisers import digitised
from tests.calib.readers.samples import COUNTS, mean_of

SAMPLES, OTHER = digitised(60), digitised(60, seed=2)
BOTH = np.stack([OTHER, SAMPLES], axis=1)
ALTERNATING = BOTH.reshape(120, -1)
ENERGIES = 300 + (8000 - digitised(600).astype(int)).sum(axis=1) // 4
WIDTHS = 0.5 + 0.2 * np.sin(np.arange(1024) / 9)


def npy(array):
    np.save(stream := io.BytesIO(), array)
    return stream.getvalue()


def hdf5(**datasets):
    with h5py.File(stream := io.BytesIO(), "w") as file:
        for name, values in datasets.items():
            file.create_dataset(f"run/{name}", data=values, compression="gzip")
    return stream.getvalue()


def root(**branches):
    class Kept(io.BytesIO):
        def close(self):
            pass

    with uproot.recreate(stream := Kept()) as file:
        file.mktree("t", branches)
    return stream.getvalue()


def records(**fields):
    kind = [(name, values.dtype, values.shape[1:]) for name, values in fields.items()]
    return np.rec.fromarrays(list(fields.values()), dtype=kind).view(np.ndarray)


def all_samples(path, **options):
    return np.concatenate([piece.samples for piece in read_waveforms(path, **options)])


def signed(samples):
    return samples.astype(np.int32)


# The content, what follows the colon, and the record length.
SAME_WAVEFORMS = {
    "WaveDump": (write.wavedump(SAMPLES), "", None),
    "WaveDump, two channels": (write.wavedump(ALTERNATING, (0, 7)), ":7", None),
    "WaveDump text": (write.wavedump_text(SAMPLES).replace("\n", "\r\n"), "", None),
    "WaveDump text, two channels": (write.wavedump_text(ALTERNATING, (0, 7)), ":7", None),
    "bare binary": (SAMPLES.tobytes(), "", 100),
    "bare text": ("\n".join(map(str, SAMPLES.ravel())), "", 100),
    "CoMPASS": (write.compass(range(120), ALTERNATING, (4, 2), calibrated=True), ":2", None),
    "CoMPASS 1": (write.compass(range(60), SAMPLES, version=1), "", None),
    "CoMPASS, a later part": (write.compass(range(60), SAMPLES)[2:], "", None),
    "CoMPASS, two lengths": (
        write.compass(range(120), [x for a, b in BOTH for x in (a[:30], b)], (0, 1)),
        ":1",
        None,
    ),
    "CoMPASS CSV": (write.compass_csv(range(120), ALTERNATING, (4, 2)), ":ch2", None),
    "npy": (npy(SAMPLES), "", None),
    "npy by columns": (npy(np.asfortranarray(SAMPLES.astype(">f8"))), "", None),
    "npy transposed": (npy(SAMPLES.T.copy()), "", 100),
    "npy flat": (npy(SAMPLES.ravel()), "", 100),
    "npy with channels": (npy(BOTH), ":1", None),
    "npy records": (npy(records(time=np.arange(60), data=SAMPLES)), "", None),
    "HDF5": (hdf5(waveforms=SAMPLES), "", None),
    "HDF5 by number": (hdf5(ch0=OTHER, ch10=OTHER, ch1=SAMPLES), ":1", None),
    "HDF5 with channels": (hdf5(raw=BOTH, time=np.arange(60)), ":/run/raw:1", None),
    "ROOT": (root(wf0=signed(OTHER), wf1=signed(SAMPLES)), ":wf1", None),
    "ROOT vectors": (root(wf=ak.Array(SAMPLES.tolist())), ":t/wf", None),
    "ROOT with channels": (root(wf=signed(BOTH)), ":t/wf:1", None),
}


@pytest.fixture(params=[4_000_000, 1500], ids=["whole", "in pieces"])
def piece_bytes(request, monkeypatch):
    for module in ("streams", "npy", "hdf5", "root"):
        monkeypatch.setattr(f"pmtbench.calib.readers.{module}.PIECE_BYTES", request.param)


@pytest.mark.parametrize("form", SAME_WAVEFORMS)
def test_waveforms_read_the_same_in_every_format(saved, piece_bytes, form):
    content, part, length = SAME_WAVEFORMS[form]
    name = f"{saved(content)}{part}"
    assert all_samples(name, record_length=length).tolist() == SAMPLES.tolist()
    reading = read_file(name, record_length=length, gate=(55, 75))
    areas = SAMPLES[:, 55:75].sum(axis=1) - 20 * SAMPLES[:, 15:55].mean(axis=1)
    assert (reading.spectrum.unit, reading.warnings) == ("ADC", ())
    assert mean_of(reading.spectrum) == pytest.approx(areas.mean(), rel=0.01)
    assert "60 waveforms of 100 samples" in reading.read_as


@pytest.mark.parametrize("cut", [3, 120])
@pytest.mark.parametrize(
    "form", ["WaveDump", "WaveDump text", "bare binary", "CoMPASS", "CoMPASS CSV", "npy"]
)
def test_a_last_event_cut_short_is_dropped_with_a_warning(saved, form, cut):
    content, part, length = SAME_WAVEFORMS[form]
    recording = read_waveforms(f"{saved(content[:-cut])}{part}", record_length=length)
    assert np.concatenate([each.samples for each in recording]).tolist() == SAMPLES[:-1].tolist()
    assert "cut short" in recording.warnings[0]


@pytest.mark.parametrize(
    ("form", "parts"),
    [
        ("WaveDump, two channels", ["0", "7"]),
        ("WaveDump text, two channels", ["0", "7"]),
        ("CoMPASS", ["2", "4"]),
        ("CoMPASS CSV", ["2", "4"]),
        ("npy with channels", ["0", "1"]),
        ("HDF5 by number", ["run/ch0", "run/ch1", "run/ch10"]),
        ("ROOT", ["t/wf0", "t/wf1"]),
    ],
)
def test_several_channels_are_listed(saved, form, parts):
    path = saved(SAME_WAVEFORMS[form][0])
    assert part_names(path) == parts
    for name in (path, f"{path}:9"):
        with pytest.raises(InputError, match=f"it holds {', '.join(parts)}$"):
            read_spectrum(name)


def test_a_channel_that_begins_late_is_not_mixed_in(saved, piece_bytes):
    with pytest.raises(InputError, match="it holds 0, 1"):
        read_spectrum(saved(write.wavedump(SAMPLES) + write.wavedump(OTHER, (1,))))


@pytest.mark.parametrize(
    ("samples", "extra"),
    [
        (SAMPLES + 7500, b""),  # As floats these would be valid too.
        (SAMPLES + 9000, b""),
        (SAMPLES - 290, b""),  # Both bytes of the baseline are equal.
        ((SAMPLES - 7800).clip(0, 255).astype("u1"), b""),
        (SAMPLES.astype("<f4") / 3, b""),
        (digitised(9, points=256).astype("<f4") / 3, bytes(8)),
    ],
    ids=["14 bits", "16 bits", "equal bytes", "8 bits", "x742", "x742, longer header"],
)
def test_wavedump_samples_are_recognised_by_their_values(saved, samples, extra):
    assert all_samples(saved(write.wavedump(samples, extra=extra))).tolist() == samples.tolist()


@pytest.mark.parametrize(
    ("content", "part"),
    [
        (write.compass(ENERGIES), ""),
        (write.compass(ENERGIES, version=1), ""),
        (write.compass(ENERGIES, digitised(600)), ""),
        (write.compass_csv(np.repeat(ENERGIES, 2), channels=(0, 1)), ":1"),
        (npy(records(event=np.arange(600), width=ENERGIES * 2, charge=ENERGIES)), ""),
        (npy(records(a=ENERGIES[::-1] * 2, b=ENERGIES)), ":b"),
        (npy(np.outer(ENERGIES, np.arange(8))), ":1"),
        (hdf5(q=ENERGIES, time=np.arange(600)), ":q"),
        (hdf5(table=records(channel=np.arange(1200) % 2, energy=np.repeat(ENERGIES, 2))), ":1"),
    ],
    ids=range(9),
)
def test_charges_read_the_same_in_every_format(saved, content, part):
    spectrum = read_spectrum(f"{saved(content)}{part}", holds="charges")
    assert (spectrum.events, mean_of(spectrum)) == (600, pytest.approx(ENERGIES.mean(), rel=1e-3))


def test_a_long_run_is_binned_as_its_start_suggests(saved, piece_bytes, monkeypatch):
    whole = read_spectrum(saved(write.compass(ENERGIES)))
    monkeypatch.setattr(charges, "_HELD_EVENTS", 200)
    spectrum = read_spectrum(saved(write.compass(ENERGIES)))
    inside = ENERGIES[spectrum.edges[-1] > ENERGIES]
    assert spectrum.counts.tolist() == np.histogram(inside, spectrum.edges)[0].tolist()
    assert spectrum.events == whole.events


def test_the_sampling_interval_puts_the_gate_in_nanoseconds(saved):
    path = saved(write.wavedump(SAMPLES))
    in_samples, in_ns = read_file(path), read_file(path, sample_ns=4)
    assert in_ns.gate == pytest.approx(4 * np.array(in_samples.gate))
    assert in_ns.spectrum.edges.tolist() == in_samples.spectrum.edges.tolist()


def test_compass_gives_trigger_times(saved):
    (*_, last) = read_waveforms(saved(write.compass(range(60), SAMPLES)))
    assert last.trigger_seconds[-1] == pytest.approx(0.059)


@pytest.mark.parametrize("version", [b"DRS2", b""])
def test_drs4_areas_follow_the_widths_of_the_cells(saved, version):
    cells, heights = np.arange(30) * 31, np.linspace(0.05, 0.2, 30)[:, None]
    widths = np.array([np.roll(WIDTHS, -cell) for cell in cells])
    times = widths.cumsum(axis=1) - widths / 2
    volts = 0.3 - heights * np.exp(-((times - 400) ** 2) / 18)
    codes = np.rint((volts + 0.5 - 0.45) * 65536).astype("<u2")
    boards = {2711: {1: codes // 2, 3: codes // 3}, 2712: {1: codes // 4, 2: codes}}
    path = saved(write.drs4(boards, WIDTHS, cells, 450, version))
    recording = read_waveforms(f"{path}:2")
    (block,) = recording
    assert block.values() == pytest.approx(volts, abs=1e-5)
    expected = -heights[:, 0] * np.sqrt(18 * np.pi) * 1e-9
    gate = (380, 420)
    assert block.areas(gate, block.baselines(gate)) / expected == pytest.approx(1, abs=2e-3)
    assert recording.taken_at == datetime.fromisoformat("2021-03-04 05:06:07")
    assert all_samples(f"{path}:2712/1").tolist() == (codes // 4).tolist()
    with pytest.raises(InputError, match=r"more than one channel.* 2711/1, 2711/3, 2712/1, 2712/2"):
        read_spectrum(f"{path}:1")


@pytest.mark.parametrize(
    ("content", "first"),
    [(write.ortec(COUNTS, 10), 10), (write.amptek(COUNTS), 0)],
    ids=["Spe", "mca"],
)
def test_an_analyser_file_is_in_channels(saved, content, first):
    reading = read_file(saved(content))
    assert reading.spectrum.counts.tolist() == COUNTS.tolist()
    assert (reading.spectrum.centres[0], reading.spectrum.unit) == (first, "ADC")
    assert reading.taken_at == datetime.fromisoformat("2020-01-02 10:00")
    with pytest.raises(InputError, match="cut short"):
        read_file(saved(content[:250]))


FAULTS = {
    "give --record-length$": SAMPLES.tobytes(),
    "run down the columns; give --record-length 100": npy(digitised(300).T.copy()),
    "for one column of charges": npy(np.outer(ENERGIES, np.random.default_rng(1).random(32))),
    "change from 100 to 50 samples": write.wavedump(SAMPLES) + write.wavedump(SAMPLES[:, :50]),
    "it is damaged": write.wavedump(SAMPLES[:9]) + b"\0\0\1\0" + write.wavedump(SAMPLES)[4:],
    "line 108: the event has fewer": write.wavedump_text(
        [SAMPLES[0], SAMPLES[1, :99], SAMPLES[2]]
    ).replace(": 99", ": 100"),
    "line 3: a cell is not a whole": write.compass_csv([300, "4.5x", 500]),
    "differ in their number": root(wf=ak.Array([[1] * 20, [1] * 21])),
    "holds no complete waveform": write.compass([1], SAMPLES)[:-1],
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_refusal_names_its_cause(saved, message):
    with pytest.raises(InputError, match=rf"run\.dat\S*: .*{message}"):
        read_spectrum(f"{saved(FAULTS[message])}{':wf' * ('differ' in message)}")


def test_hdf5_needs_the_extra_and_tells_its_unit(tmp_path, monkeypatch):
    with h5py.File(tmp_path / "run.h5", "w") as file:
        file.create_dataset("area", data=ENERGIES).attrs["units"] = "pC"
    assert read_spectrum(tmp_path / "run.h5").unit == "pC"
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(MissingExtraError, match=r"\[hdf5\]"):
        read_spectrum(tmp_path / "run.h5")
