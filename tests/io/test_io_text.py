import re
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from poissonlbp._warnings import DataWarning
from poissonlbp.io import FileError, read, write

SEEDED = settings(max_examples=150, derandomize=True, deadline=None, database=None)


@pytest.fixture(scope="module")
def parse(tmp_path_factory):
    path = tmp_path_factory.mktemp("text") / "a.txt"

    def run(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read(path).data

    return run


@pytest.mark.parametrize(
    "text",
    [
        "4,0,1234\n2,7,-1",
        "  4   0  1234\n  2   7    -1\n",
        "4, 0, 1234,\n2, 7, −1,\n\x1a",
        '"4","0","1234"\n"2","7","-1"\n',
        "sep=;\nFe K, 20 kV;;;\n;;;\n;4;0;1234\n;;;\n;2;7;-1\n",
        "# made in 2024\nX0\tX1\tX2\n4\t0\t1234\n# next\n2\t7\t-1\n",
        "Map 12 of run 3\n4 0 1234\r\r\n2 7 -1\r\r\n",
        "4;0;1\u202f234\n2;7;-1\n",
    ],
)
def test_forms_of_one_matrix(parse, text):
    expected = np.array([[4, 0, 1234], [2, 7, -1]], "int64")
    np.testing.assert_array_equal(parse(text), expected, strict=True)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1,234;0,5\n2;3", [[1.234, 0.5], [2, 3]]),
        ("1,234\t0.5\n2\t3", [[1234, 0.5], [2, 3]]),
        ("1.234,5;1e3\nNaN;3", [[1234.5, 1000], [np.nan, 3]]),
        ('"1,5","2,25"\n3,4', [[1.5, 2.25], [3, 4]]),
        ("12.000\t3.000\n4.000\t5.000", [[12, 3], [4, 5]]),
        ("#N/A,2\n3,4\n5,6", [[np.nan, 2], [3, 4], [5, 6]]),
    ],
)
def test_the_whole_file_settles_the_decimal_mark(parse, text, expected):
    np.testing.assert_array_equal(parse(text), expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,234;5\n6;7", r"line 1, column 1 \('1,234'\) is ambiguous"),
        ("1,234 5,678\n6,000 7,100", "ambiguous"),
        ("5\t6\n7\t1.234", r"line 2, column 2 \('1.234'\) is ambiguous"),
        ("1,234\n5,678", "ambiguous"),
        ('"1,234",5\n6,7', "ambiguous"),
        ("1,034,5\n2,345,6", "end of a number"),
        ("1 234,5\n2 345,6", "commas or at its spaces"),
        ("1,5;2.5\n3;4", "different decimal marks"),
        ("1,O,3\n4,5,6\n7,8,9", r"line 1, column 2 \('O'\) is not a number"),
        ("1,2,3\n#DIV/0!,5,6\n7,8,9", "line 2, column 1"),
        ("1,,3\n4,5,6", r"column 2 \(empty\)"),
        ("1_0,2\n3,4", "not a number"),
        ("1e999,2\n3,4", "not a number"),
        ("1,2,3\n4,5,6\n7,8", "line 3 has 2 values"),
        ("1;2;3\n4,5,6\n7,8,9\n1,1,1", "line 2 has 3 values and line 1 has 1"),
        ("X0,X1,X2\n4,5,\n7,8,", "labels 3 columns"),
        ("x,y,energy\n1,2,3\n4,5,6", "table with the columns x, y, energy"),
        ("\n".join(f"{x} {y} 5" for x in range(3) for y in range(3)), "table of x, y"),
        ("0,1,2,3,4\n3,0,0,1,0\n0,2,0,0,1", "first row counts up"),
        ("1\n2\n3", "no matrix"),
        ("just words", "no matrix"),
        ("1,2\n3,\x004", "binary"),
    ],
)
def test_doubtful_text_is_refused(parse, text, message):
    with pytest.raises(FileError, match=message):
        parse(text)


@pytest.mark.parametrize(
    ("text", "message", "expected"),
    [
        (",0,1\n0,5,6\n1,7,8", "labels", [[5, 6], [7, 8]]),
        ('"V1" "V2"\n"1" 5 6\n"2" 7 8', "labels", [[5, 6], [7, 8]]),
        ("1.234\t5.678\n2.500\t3.125", "decimal point", [[1.234, 5.678], [2.5, 3.125]]),
        ("1,234,567\n2,345,678", "three columns", [[1, 234, 567], [2, 345, 678]]),
    ],
)
def test_a_likely_reading_is_announced(parse, text, message, expected):
    with pytest.warns(DataWarning, match=message):
        assert parse(text).tolist() == expected


@SEEDED
@given(
    eighths=arrays(
        "int64",
        array_shapes(min_dims=2, max_dims=2, min_side=2, max_side=4),
        elements=st.integers(-80, 10**6),
    ),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,"]),
    decimals=st.sampled_from([4, 6]),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    title=st.sampled_from(["", "Fer-à-20-kV", "Map of iron at 20 kV and 5 µm per pixel"]),
)
def test_every_export_reads_back(parse, eighths, marks, decimals, newline, encoding, title):
    rows = [[f"{n / 8:.{decimals}f}".replace(".", marks[1]) for n in row] for row in eighths]
    text = newline.join([title, *map(marks[0].join, rows)])
    np.testing.assert_array_equal(parse(text.encode(encoding)), eighths / 8)


PIECES = [*"0123456789,,;;\t\t  \n\n\n\r.\"'-+e#|x\0\u00a0\u2212٣", "1,234", "nan", "9" * 400]


@settings(SEEDED, max_examples=400)
@given(st.binary(max_size=40) | st.lists(st.sampled_from(PIECES), max_size=40).map("".join))
def test_any_text_gives_a_matrix_or_a_diagnosis(parse, content):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        try:
            data = parse(content)
        except FileError as error:
            assert str(error).isprintable()
            assert error.__cause__ is None  # Diagnosed, and not some exception in disguise.
        else:
            assert data.ndim == 2 and min(data.shape) >= 2 and data.dtype.kind in "if"


@SEEDED
@given(
    data=arrays("int64", (3, 3), elements=st.integers(0, 5000)),
    group=st.sampled_from(",."),
    separator=st.sampled_from(";\t "),
)
def test_thousands_are_never_silently_misread(parse, data, group, separator):
    text = "\n".join(separator.join(f"{n:,}".replace(",", group) for n in row) for row in data)
    with warnings.catch_warnings():
        warnings.simplefilter("error", DataWarning)
        try:
            np.testing.assert_array_equal(parse(text), data)
        except (FileError, DataWarning):
            assert data.max() >= 1000


@pytest.mark.parametrize(("name", "delimiter"), [("a.csv", ","), ("a.txt", "\t")])
@pytest.mark.parametrize(
    "data", [[[1.234, 5.678], [1.001, 2.125]], [[np.nan, 1 / 3], [1e-30, 1e30]]]
)
def test_output_reads_back_exactly(tmp_path, name, delimiter, data):
    write(tmp_path / name, data, dtype="float64")
    np.testing.assert_array_equal(np.loadtxt(tmp_path / name, delimiter=delimiter), data)
    np.testing.assert_array_equal(read(tmp_path / name).data, data)


@pytest.mark.parametrize("name", ["a,=1+1,b", "=A1", "a;@SUM(1)", "a -2+3", 'a",+1', "a|=1"])
def test_no_cell_of_the_record_starts_a_formula(tmp_path, name):
    write(tmp_path / "a.csv", np.eye(3), settings={"input": name, name: 1}, unit=name)
    record = (tmp_path / "a.csv").read_text().splitlines()[0].removeprefix("# poissonlbp = ")
    assert not [cell for cell in re.split('[,;|\t "]', record) if cell.startswith(tuple("=+-@"))]
    assert read(tmp_path / "a.csv").metadata["poissonlbp"]["settings"] == {"input": name, name: 1}
