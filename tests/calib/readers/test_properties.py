"""Whatever a file holds, reading it gives a spectrum or an InputError, and never a warning."""

import io

import numpy as np
import pytest
import uproot
from hypothesis import given, settings
from hypothesis import strategies as st

from pmtbench.calib.errors import InputError
from pmtbench.calib.readers import read_spectrum
from tests.calib.readers.samples import CENTRES, CHARGES, COUNTS, EDGES, lecroy_text, rows, trc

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


def check(path, content):
    path.write_bytes(content)
    try:
        spectrum = read_spectrum(path)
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
