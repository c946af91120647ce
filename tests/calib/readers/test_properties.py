"""Whatever a file holds, reading it gives a spectrum or an InputError, and never a warning."""

import io
import os
from contextlib import suppress

import numpy as np
import pytest
import uproot
from hypothesis import given, settings
from hypothesis import strategies as st

from pmtbench.calib.errors import InputError
from pmtbench.calib.readers import read_spectrum
from tests.calib.readers import digitisers as write
from tests.calib.readers.samples import CENTRES, CHARGES, COUNTS, EDGES, lecroy_text, rows, trc
from tests.calib.readers.test_digitisers import WIDTHS, hdf5, npy, records, root

pytestmark = pytest.mark.filterwarnings("error", "default::ResourceWarning")

STEPS = (CHARGES[:200] * 100).astype(np.int8).reshape(20, 10)
PIECES = [*'\n\r\t ,;|."#-+eE019/(\0', "nan", "1e999", "1e308", "\n\n", "counts", "edge", "\u0663"]
SPLICES = st.lists(
    st.tuples(
        st.integers(0, 400) | st.integers(-400, -1) | st.integers(0, 20_000),
        st.integers(0, 8) | st.just(10**6),
        st.sampled_from(PIECES).map(str.encode) | st.binary(max_size=8),
        st.booleans(),
    ),
    min_size=1,
    max_size=4,
)
CELLS = st.floats().map(repr) | st.integers(-3, 30).map(str) | st.sampled_from(PIECES)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("properties") / "file"


@pytest.fixture(scope="module")
def originals(path):
    array = io.BytesIO()
    np.save(array, CHARGES[:50])
    with uproot.recreate(path, compression=None) as file:
        file["led"] = COUNTS, EDGES
    return {
        "root": path.read_bytes(),
        "npy": array.getvalue(),
        "table": ("charge;counts\n" + rows("{:.3f};{}", CENTRES[:20], COUNTS[:20])).encode(),
        "edges": rows("{:.2f} {:.2f} {}", EDGES[:20], EDGES[1:21], COUNTS[:20]).encode(),
        "charges": rows("{:.2f}", CHARGES[:60]).encode(),
        "export": lecroy_text(CENTRES[:20] * 1e-9, COUNTS[:20]).encode(),
        "segments": lecroy_text(np.arange(30) % 10 * 1e-9, CHARGES[:30], segments=3).encode(),
        "sequence": trc(STEPS, start=0, interval=1e-9),
        "histogram": trc(COUNTS.astype(np.int16), start=0, interval=1e-11, record=2),
    }


def check(path, content, **options):
    path.write_bytes(content)
    try:
        spectrum = read_spectrum(path, **options)
    except InputError as error:
        assert str(error).startswith(f"{path}: ")
    else:
        assert np.isfinite(spectrum.edges).all()


@pytest.mark.parametrize(
    "kind",
    ["root", "npy", "table", "edges", "charges", "export", "segments", "sequence", "histogram"],
)
@given(splices=SPLICES)
def test_a_damaged_file(path, originals, kind, splices):
    content = bytearray(originals[kind])
    for position, length, piece, overwrite in splices:
        start = position % (len(content) + 1)
        content[start : start + (len(piece) if overwrite else length)] = piece
    check(path, content)


FEW = write.digitised(12, points=70)
DIGITISED = {
    "WaveDump": write.wavedump(FEW),
    "WaveDump text": write.wavedump_text(FEW).encode(),
    "bare binary": FEW.tobytes(),
    "bare text": rows("{}", FEW.ravel()).encode(),
    "CoMPASS": write.compass(range(12), FEW),
    "CoMPASS 1": write.compass(range(12), FEW, version=1),
    "CoMPASS charges": write.compass(range(40)),
    "CoMPASS CSV": write.compass_csv(range(12), FEW).encode(),
    "CoMPASS CSV charges": write.compass_csv(range(40)).encode(),
    "DRS4": write.drs4({1: {1: write.digitised(3, points=1024)}}, WIDTHS, [5, 6, 1000]),
    "Spe": write.ortec(COUNTS).encode(),
    "mca": write.amptek(COUNTS),
    "npy": npy(FEW),
    "npy records": npy(records(time=np.arange(12), data=FEW)),
    "HDF5": hdf5(waveforms=FEW),
    "ROOT": root(wf=FEW.astype(np.int32)),
}
DAMAGES = int(os.environ.get("PMTBENCH_DAMAGES", "40"))


def damaged(content, rng):
    """Cut, overwritten or shifted, mostly near the start, where the headers are."""
    content = bytearray(content)
    for _ in range(rng.integers(1, 4)):
        start = int(rng.integers(min(len(content), rng.choice([40, 200, 10**6])) + 1))
        piece = [
            rng.bytes(rng.integers(1, 5)),
            bytes(4),
            b"\xff" * 4,
            str(rng.choice(PIECES)).encode(),
        ]
        piece = piece[rng.integers(4)]
        content[start : start + rng.choice([len(piece), len(piece), 0, 3, 10**6])] = piece
    return content


@pytest.mark.parametrize("kind", DIGITISED)
def test_a_damaged_digitiser_file(path, kind):
    rng, options = np.random.default_rng(13), {"record_length": 70} if "bare" in kind else {}
    for _ in range(DAMAGES):
        check(path, damaged(DIGITISED[kind], rng), **options)
        check(path, DIGITISED[kind][: rng.integers(len(DIGITISED[kind]))], **options)


def test_a_damaged_trace_among_others(tmp_path):
    rng = np.random.default_rng(13)
    for form in (
        lambda row: trc(row, start=0, interval=1e-9),
        lambda row: rows("{}e-9,{}", range(10), row).encode(),
    ):
        for number, row in enumerate(STEPS[:3]):
            (tmp_path / f"{number}.dat").write_bytes(form(row))
        for _ in range(DAMAGES):
            (tmp_path / "0.dat").write_bytes(damaged(form(STEPS[0]), rng))
            with suppress(InputError):
                assert read_spectrum(tmp_path).events in (2, 3)


@settings(max_examples=200)
@given(st.data(), st.integers(1, 4), st.sampled_from(",; \t"))
def test_any_table(path, data, width, delimiter):
    table = data.draw(st.lists(st.lists(CELLS, min_size=width, max_size=width), max_size=8))
    check(path, "\n".join(map(delimiter.join, table)).encode())


@given(st.lists(st.floats(allow_nan=False) | st.integers(-5, 5), max_size=60))
def test_any_charges(path, charges):
    check(path, rows("{!r}", charges).encode())


@given(st.binary() | st.text().map(str.encode))
def test_any_bytes(path, content):
    check(path, content)
