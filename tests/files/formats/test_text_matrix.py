"""A study's channel as text, in the ways in which programs and people write a matrix."""

import numpy as np
import pytest
from support import assert_refused, command, needs_octave, octave

import gobmd_cplex as gobmd
from gobmd_cplex.files.reading import open_arrays

REAL = np.array([[1.5, -2, 3e-7], [-0.25, 1, 6]])
COMPLEX = np.array([[1.5 + 2j, -2 - 1j, 3e-7 - 4e-9j], [1j, 1, -0.5j]])


def matrix_in(path):
    with open_arrays(path, takes_matrix=True) as file:
        return file.read("H")


@pytest.fixture
def read(tmp_path):
    def write_and_read(text, encoding="utf-8"):
        (tmp_path / "h.csv").write_bytes(text.encode(encoding))
        return matrix_in(tmp_path / "h.csv")

    return write_and_read


def assert_same(found, expected):
    np.testing.assert_array_equal(found, expected, strict=True)


@pytest.mark.parametrize("delimiter", [" ", ",", "\t", ";", ", "])
@pytest.mark.parametrize("matrix", [REAL, COMPLEX, REAL[:1], COMPLEX[:, :1]])
def test_what_numpy_writes(tmp_path, matrix, delimiter):
    np.savetxt(tmp_path / "h.txt", matrix, delimiter=delimiter, header="2 antennas", footer="1 2")
    assert_same(matrix_in(tmp_path / "h.txt"), matrix)


@needs_octave
def test_what_octave_writes(tmp_path):
    code = """
        R = [1.5 -2 3e-7; -0.25 1 6]; C = [1.5+2i, -2-1i, 3e-7-4e-9i; 1i, 1, -0.5i];
        csvwrite('c1.csv', C); dlmwrite('c2.txt', C, '\\t'); save c3.txt C;
        dlmwrite('c4.csv', C, 'delimiter', ';', 'roffset', 1, 'coffset', 1);
        csvwrite('r1.csv', R); save -ascii r2.txt R; save -ascii -double -tabs r3.mat R;
    """
    octave(code, cwd=tmp_path)
    paths = list(tmp_path.iterdir())
    assert len(paths) == 7
    for path in paths:
        with open_arrays(path, takes_matrix=True) as file:
            assert_same(file.read(*file.entries), COMPLEX if path.name[0] == "c" else REAL)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1.5+2i,-2-1i,3e-07-4e-09i\r\n0+1i,1+0i,-0-0.5i\r\n", COMPLEX),
        ("1.5 + 2i  -2 - 1i  3e-7 - 4e-9i\n0 + 1i  1 + 0i  0 - 0.5i", COMPLEX),
        ("sep=;\nA;B;C\n1,5+2i;-2-i;3E-07-4E-09i\ni;1;-0,5i\n;;\n", COMPLEX),
        (",0,1,2\n0,(1.5+2j),(-2+-1j),(3e-07-4e-09j)\n1,1j,(1+0j),-0.5j\n", COMPLEX),
        ("a_re,a_im,b_re,b_im,c_re,c_im\n1.5,2,-2,-1,3e-7,-4e-9\n0,1,1,0,0,-.5", COMPLEX),
        ("# Re1 Re2 Re3 Im1 Im2 Im3\n1.5 -2 3e-7 2 -1 -4e-9\n0 1 0 1 0 -.5", COMPLEX),
        ('Kanäle, gemessen\n\nuser 1,user 2,user 3\n"1,5",−2,3E-07\n"-0,25",+1,6', REAL),
        ("antenna,a,b,c\nfirst,1.5,-2,3e-7,\n\nsecond,-.25,1,6,\nEnd of data", REAL),
        ("1,5 -2 3e-7\r-0,25 1 6\r", REAL),
        ("１.５,-2,3e-7,a note\n-0.25,1,6,\n", REAL),
        ("1,2,3\n4,5,6\n", np.array([[1.0, 2, 3], [4, 5, 6]])),
    ],
)
def test_what_matlab_pandas_and_spreadsheets_write(read, text, expected):
    for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le"):
        assert_same(read(text, encoding), expected)


@pytest.mark.parametrize(
    ("text", "expected", "warning"),
    [
        ("0,1,2\n1.5,-2,3e-7\n-0.25,1,6", REAL, "line 1 .* numbers of the columns"),
        ("1,1.5,-2,3e-7\n2,-0.25,1,6", REAL, "numbers of the rows"),
        ("1,5\n0,25", np.array([[1.0, 5], [0, 25]]), "decimal commas"),
        ("1.5\n2\n\n3\n4", np.array([[1.5], [2], [3], [4]]), "2 blocks of 2 rows"),
    ],
)
def test_text_with_two_readings_warns(read, text, expected, warning):
    with pytest.warns(UserWarning, match=warning):
        assert_same(read(text), expected)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "the file is empty"),
        ("a,b\n", "no numbers"),
        ("1.5,2,3\n4,5\n", "entry 3 of line 2 is nothing"),
        ("1.5,,3\n4,5,6\n", "entry 2 of line 1 is nothing"),
        ("#DIV/0!,2\n4.5,5\n", "entry 1 of line 1 is '#DIV/0!'"),
        ("1.5-,2.5-\n4,5\n", "line 1"),
        ("1.5x,2,3\n4,5,6\n", "entry 1 of line 1 is '1.5x'"),
        ("1.5,2\nnext,block\n4,5\n", "line 2 is 'next'"),
        ("(1,2) (3,4)\n", "no number"),
        ("1,234;2\n3;4\n", "decimals or thousands"),
        ("1,5;2.5\n3;4\n", "decimals or thousands"),
        ("user,re,im\n0.5,1,2\n0.5,3,4\n", "not one of each"),
    ],
)
def test_bad_text_is_refused_with_its_cause(read, text, cause):
    with pytest.raises(gobmd.InputError, match=cause):
        read(text)


def test_a_study_reads_a_text_file_as_it_reads_the_array(tmp_path):
    pool = np.random.default_rng(0).normal(size=(4, 30, 2)) @ [1, 1j]
    np.savetxt(tmp_path / "h.csv", pool, delimiter=",")
    study = {"antennas": 4, "users": 2, "snr_db": 0, "methods": ["zf"], "trials": 50}
    expected = gobmd.simulate(**study, channel=pool)
    assert gobmd.simulate(**study, channel=tmp_path / "h.csv").settings == expected.settings
    words = ["--antennas", 4, "--users", 2, "--snr", 0, "--methods", "zf", "--trials", 50]
    ran = command("simulate", *words, "--channel", tmp_path / "h.csv")
    assert f"{expected.ber['zf'][0]:.2e}" in ran.out
    assert_refused(command("detect", tmp_path / "h.csv"), "Only the channel of a study")
    (tmp_path / "empty.txt").touch()
    assert_refused(command("detect", tmp_path / "empty.txt"), "the file is empty")
