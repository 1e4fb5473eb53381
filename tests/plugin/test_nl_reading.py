"""Reading `.nl` files: whole, respelled, cut short and garbled."""

import contextlib
import re
import tracemalloc

import numpy as np
import pytest
from nl_files import as_binary, as_text, minimising

from pyomo_revcvx.plugin.ampl.header import read_header
from pyomo_revcvx.plugin.ampl.records import BadFile
from pyomo_revcvx.plugin.ampl.segments import DEEPEST_NESTING, read_segments
from pyomo_revcvx.runtime.meter import Meter, OutOfTime

TEXT = as_text()


def read(data, meter=None):
    return read_segments(*read_header(data), meter or Meter())


def content(data):
    return re.sub(r"place='[^']*'", "", repr(read(data)))


def test_the_segments():
    found = read(TEXT)
    assert (found.bounds, found.sides) == ([(0, 9), (0, 8.5)], [(-np.inf, 14), (-np.inf, 9)])
    assert (found.maximised, found.start) == ({0}, {0: 2.5})
    assert (found.linear_rows[1], found.suffixes) == ([(0, -1), (1, 1)], {"priority": {1: 5}})


SAME = {
    "little-endian": as_binary("<"),
    "big-endian": as_binary(">"),
    "Windows": TEXT.replace(b"\n", b"\r\n"),
    "old Mac": TEXT.replace(b"\n", b"\r"),
    "comments": TEXT.replace(b"\n", b"\t# caf\xe9 1 2\n# a line\n"),
    "blank lines": TEXT.replace(b"\n", b"  \n\n"),
    "tabs": TEXT.replace(b" ", b"\t "),
    "a byte-order mark": TEXT.decode().encode("utf-8-sig"),
    "UTF-16": TEXT.decode().encode("utf-16"),
    "other numerals": TEXT.replace(b"14.0", b"+1.4E+01").replace(b"n0.5", b"n.5"),
}


@pytest.mark.parametrize("spelling", SAME)
def test_other_spellings_read_the_same(spelling):
    assert content(SAME[spelling]).replace("5.0}", "5}") == content(TEXT).replace("5.0}", "5}")


@pytest.mark.parametrize("data", [TEXT, as_binary()], ids=["text", "binary"])
def test_a_file_that_is_cut_short_anywhere_is_refused_with_the_place(data):
    for length in range(len(data)):
        with pytest.raises(BadFile, match=r"^(line|byte) \d+: "):
            read(data[:length])


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (b"g3", b"param", "line 1: a .nl file starts with"),
        (b" 2 2 1", b" 2 -2 1", "line 2: .* none negative"),
        (b"n4.0", b"n4,0", "line 26: '4,0' is not a number"),
        (b"n4.0", b"nnan", "line 26: 'nan' is not a number"),
        (b"n4.0", b"n1e999", "line 26: the number is infinite"),
        (b"v1", b"v7", "line 28: variable 7 is neither"),
        (b"v0", b"v2", "line 19: variable 2 is neither"),
        (b"o39", b"o99", "line 18: o99 is not an operator"),
        (b"o39", b"o57", "line 18: revcvx cannot take the operator round"),
        (b"o39", b"f0 1", "line 18: revcvx cannot take the imported function"),
        (b"C1", b"C0", "line 30: constraint 0 is given twice"),
        (b"O0 1", b"O0 2", "line 32: the sense is 2"),
        (b"1 14.0", b"7 14.0", "line 39: a range is due"),
        (b"k1", b"Q1", "line 44: no segment starts with 'Q'"),
    ],
)
def test_a_fault_is_named_with_its_line(old, new, words):
    with pytest.raises(BadFile, match=words):
        read(TEXT.replace(old, new))


@pytest.mark.parametrize("old", [b" 2 2 1", b"J0 2", b"x1", b"k1", b"o54\n3", b"S0 1"])
def test_nothing_is_allocated_on_the_word_of_a_count(old):
    data = TEXT.replace(old, old[:-1] + b"2000000000" if old[0] != 32 else b" 2000000000" * 3)
    tracemalloc.start()
    try:
        with pytest.raises(BadFile):
            read(data)
        assert tracemalloc.get_traced_memory()[1] < 1e6
    finally:
        tracemalloc.stop()


def test_the_limit_on_nesting():
    assert read(minimising("o16 " * DEEPEST_NESTING + "v0")).objectives
    with pytest.raises(BadFile, match="nest more than"):
        read(minimising("o16 " * (DEEPEST_NESTING + 1) + "v0"))


def test_the_limit_on_defined_variables_that_double():
    doubling = "".join(f"V{i + 1} 0 0\no0\nv{i}\nv{i}\n" for i in range(60)).encode()
    data = minimising("v60").replace(b" 0 0 0 0 0\nO0", b" 60 0 0 0 0\n" + doubling + b"O0")
    with pytest.raises(BadFile, match="written out"):
        read(data)


def test_the_time_limit_holds():
    with pytest.raises(OutOfTime):
        read(TEXT, Meter(0))


@pytest.mark.seeds(3)
def test_garbled_bytes_are_read_or_refused(seed):
    random, refused = np.random.default_rng(seed), 0
    for data in [TEXT, as_binary()] * 150:
        garbled = bytearray(data)
        for at in random.integers(len(data) - 9, size=random.integers(1, 4)):
            garbled[at : at + random.integers(3)] = random.bytes(random.integers(3))
        refused += 1
        with contextlib.suppress(BadFile):
            read(bytes(garbled))
            refused -= 1
    assert 150 < refused < 300
