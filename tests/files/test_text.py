from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from bpr_cli.core.errors import InputError
from bpr_cli.files.arrays import read_array

TABLE = [[0.5, -1.25], [3, 4e-3], [-7.5, 8]]
NAN = np.nan


def read(text):
    Path("a.csv").write_text(text, encoding="utf-8")
    return read_array("a.csv", "A")


@pytest.mark.parametrize(
    ("text", "notice"),
    [
        ("0.5,-1.25\n3,4e-3\n-7.5,8", ""),
        ("0.5, −1.25\n3, 4D-3\n−7.5, +8\n\n\n", ""),
        ("  0.5   -1.25\n  3\t4e-3 # note\n% note\n -7.5  8\n", ""),
        ('# a,b\n"0.5","-1.25"\n\n"3","4e-3"\n"-7.5","8"\n', ""),
        ("0,5;-1,25\n3;4e-3\n-7,5;8\n", "decimal"),
        ("0,5\t-1,25\n3\t0,004\n-7,5\t8\n", "decimal"),
        ("0,5 -1,25\n3 0,004\n-7,5 8\n", "decimal"),
        ('"0,5","-1,25"\n3,"0,004"\n"-7,5",8\n', "decimal"),
        ("sep=;\n0.5;-1.25\n3;4e-3\n-7.5;8\n", ""),
        ("0.5,-1.25,\n3,4e-3,\n-7.5,8,\n", "empty columns"),
        ("i,j\n0.5,-1.25\n3,4e-3\n-7.5,8\n", "line 1 ('i,j')"),
        ("Run 3; 4 May, bench B\n\na,b\nV,V\n0.5,-1.25\n,\n3,4e-3\n-7.5,8\n", "and 2 more"),
        ("Title,,,\nGain,10,,\n,,,\n,a,b,\n,0.5,-1.25,\n,3,4e-3,\n,-7.5,8,\n,,,\n", "title"),
        ("time,a,b,note\n0.1,0.5,-1.25,ok\n0.2,3,4e-3,\n0.3,-7.5,8,\n", "column 4 skipped as text"),
        ("Time (s),a,b\n0.1,0.5,-1.25\n0.2,3,4e-3\n0.4,-7.5,8\n", "column 1"),
        ("Frame,t_ms,a,b\n100,1,0.5,-1.25\n101,5,3,4e-3\n102,9,-7.5,8\n", "column 2"),
        ("a,Frame,b,Time [ms]\n0.5,1,-1.25,9\n3,,4e-3,\n-7.5,4,8,2\n", "column 4 ('Time [ms]')"),
        ("Time,a,b\ns,V,V\n0.1,0.5,-1.25\n0.2,3,4e-3\n0.4,-7.5,8\n", "column 1"),
        ("t,u\n0.5,-1.25\n3,4e-3\n-7.5,8\n", "line 1"),
        ("My title\n0.5 -1.25\n3 4e-3\n-7.5 8\n", "title"),
        ("0,1\n0.5,-1.25\n3,4e-3\n-7.5,8\n", "numbers the columns"),
        (",0,1\n7,0.5,-1.25\n2,3,4e-3\n5,-7.5,8\n", "row labels"),
        (",400,410\n0,0.5,-1.25\n1,3,4e-3\n2,-7.5,8\n", "row labels"),
        (",Unnamed: 0,a,b\n0,4,0.5,-1.25\n1,6,3,4e-3\n2,9,-7.5,8\n", "column 2"),
        ("1,0.5,-1.25\n2,3,4e-3\n3,-7.5,8\n", "numbers the rows"),
        ("a,0.5,-1.25\nb c,3,4e-3\nd,-7.5,8\n", "row labels"),
        ('"","V1","V2"\n"1",0.5,-1.25\n"2",3,4e-3\n"3",-7.5,8\n', "row labels"),
        ('"V1" "V2"\n"1" 0.5 -1.25\n"2" 3 4e-3\n"3" -7.5 8\n', "numbers the rows"),
        ("     0     1\n0  0.5 -1.25\n1  3 4e-3\n2 -7.5 8\n", "row labels"),
    ],
)
def test_dialects(text, notice):
    values, notices = read(text)
    assert_array_equal(values, np.array(TABLE), strict=True)
    assert notice in " ".join(notices) if notice else not notices


@pytest.mark.parametrize("delimiter", [",", ";", "\t", " "])
@pytest.mark.parametrize(
    "cell", ["1-2i", "1-2j", "(1-2j)", "1 - 2i", "1 -2j", "1.0 − 2e0i", "(1+-2j)", "1-2im"]
)
def test_complex_spellings(cell, delimiter):
    assert_array_equal(
        read(f"{cell}{delimiter}3\n4{delimiter}{cell}")[0], [[1 - 2j, 3], [4, 1 - 2j]]
    )


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("TRUE,false\n,NA\nWAHR,-inf\n", [[1, 0], [NAN, NAN], [1, -np.inf]]),
        ("1\t\t0\n\t1\t1\n0\t0\t\n", [[1, NAN, 0], [NAN, 1, 1], [0, 0, NAN]]),
        (",0,1\n1,0,1\n0,1,1\n1,1,0\n", [[NAN, 0, 1], [1, 0, 1], [0, 1, 1], [1, 1, 0]]),
        ("a,b\n1,\n0,\n", [[1, NAN], [0, NAN]]),
        ("1\n#N/A\n0\n", [[1], [NAN], [0]]),
        ("0,5\n1,05\n", [[0.5], [1.05]]),
        ("－０．５\n2\n", [[-0.5], [2]]),
        ("0,5\n2\n", [[0.5], [2]]),
        ("sep=,\n3,5\n1,25\n", [[3, 5], [1, 25]]),
        ("sep=;\n3,5\n1,25\n", [[3.5], [1.25]]),
        ("0\n0.5\n0\n", [[0], [0.5], [0]]),
        ("x\n0\n0.5\n", [[0], [0.5]]),
        ("1\n2\n3\n", [[1], [2], [3]]),
        ("0,1,2,3\n", [[0, 1, 2, 3]]),
        ("a_real,a_imag,b_real,b_imag\n1,2,3,4\n5,6,7,8\n", [[1 + 2j, 3 + 4j], [5 + 6j, 7 + 8j]]),
        ("Re(a);Re(b);Im(a);Im(b)\n1;2;3;4\n", [[1 + 3j, 2 + 4j]]),
        (",re0,im0,dc\n0,1,2,3\n", [[1 + 2j, 3]]),
        ("im,re,im,re\n1,2,3,4\n", [[2 + 1j, 4 + 3j]]),
        ("a_re,a_im\nV,V\n1,2\n", [[1 + 2j]]),
        ("Frame 1,Frame 2\n1.5,2\n3,4\n", [[1.5, 2], [3, 4]]),
        ("im1,im2,red\n1,2,3\n", [[1, 2, 3]]),
        ("y,1,0,1\n", [[1, 0, 1]]),
        ("1,5\ninf,2\ninf,2\n" * 4, [[1, 5], [np.inf, 2], [np.inf, 2]] * 4),
    ],
)
def test_edge_cases(text, expected):
    assert_array_equal(read(text)[0], expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1.5,2,3\n4,5,6\n7,8", "line 3 .* cut off"),
        ("1.5,2\n4,5,6\n7,8,9", "line 1 .* 2 cells"),
        ("1.5,2x,3\n4,5,6\n", "line 1, column 2: '2x'"),
        ("1.5x,2,3\n4,5,6\n", "line 1, column 1: '1.5x'"),
        ("1.5x\n2\n", "line 1, column 1"),
        ("y\n#REF!\n1\n", "line 2, column 1"),
        ("1.5 mV\n2 V\n", "line 1, column 2"),
        ("1.5,2\n1_0,5\n", "line 2, column 1"),
        ("1\n#DIV/0!\n0\n", "line 2, column 1"),
        ("1.5,2\n4,5\nend of data\n", "line 3"),
        ("1.234,5;2.345,6\n1,5;2\n", "line 1, column 1.*thousands"),
        ("1,234\t5\n2,500\t6\n", "decimal comma or a thousands separator"),
        ("1,5;2.5\n", "has a comma, but '2.5'"),
        ("3,5\n1,25\n", "two columns or be a decimal mark"),
        ("0\n0.5\n1.5\n", "data or a header"),
        ("1.0 0.5\n2.0 0.7\n3.0 0.1\n", "data or an index"),
        ("".join(f"{100 + i}.5,{i % 3}.5\n" for i in range(12)), "data or an index or time"),
        (f"{' '.join(map(str, range(400, 412)))}\n{'0.5 ' * 12}\n", "data or a header"),
        ("A =\n\n   1.0e+03 *\n\n  1.5  2.5\n  3.5  0.5\n", "line 3 .*writematrix"),
        ("a,b\n", "no numbers"),
        ("\n\n", "no numbers"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=rf"a\.csv.*{message}"):
        read(text)


@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize("index", [True, False])
@pytest.mark.parametrize(("sep", "decimal"), [(",", "."), (";", ","), ("\t", ","), (" ", ".")])
@pytest.mark.parametrize("kind", [float, int, bool])
def test_whatever_pandas_writes(header, index, sep, decimal, kind):
    values = np.random.default_rng(0).normal(size=(9, 4))
    values = values if kind is float else (values > 0).astype(kind)
    text = pd.DataFrame(values).to_csv(header=header, index=index, sep=sep, decimal=decimal)
    assert_array_equal(read(text)[0], values)


def test_complex_from_numpy():
    values = np.random.default_rng(0).normal(size=(5, 6)).view(complex)
    np.savetxt("a.txt", values, header="re, im")
    assert_array_equal(read_array("a.txt", "A")[0], values)


@settings(derandomize=True, database=None, deadline=None, max_examples=300)
@given(st.lists(st.sampled_from([*'012,,;\t \n\n\n"#.-ia', "nan", "inf", "sep="]), max_size=25))
def test_any_text_is_read_or_refused(pieces):
    try:
        values, _ = read("".join(pieces))
    except InputError:
        return
    assert values.ndim == 2
    assert values.size
