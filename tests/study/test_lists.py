"""A list of values for one setting, and the `Studies` that it gives."""

import csv
import pickle

import numpy as np
import pytest
import scipy.io
from support import command

import gobmd_cplex as gobmd

SMALL = {"antennas": 6, "users": 2, "snr_db": [5, 0], "methods": ["native", "zf"], "trials": 30}


@pytest.mark.parametrize(
    ("name", "values", "files"),
    [
        ("antennas", np.array([8, 4]), ["8", "4"]),
        ("users", range(1, 3), ["1", "2"]),
        ("pilots", (4, None), ["4", "none"]),
        ("correlation", [0.5], ["0.5"]),
    ],
)
def test_each_member_is_the_study_of_its_value(name, values, files, tmp_path):
    studies = gobmd.simulate(**SMALL | {name: values}, store=tmp_path / "run.db")
    assert (type(studies), len(studies)) == (gobmd.Studies, len(values))
    assert {path.name for path in tmp_path.iterdir()} == {f"run.{name}-{v}.db" for v in files}
    for study, value, text in zip(studies, values, files, strict=True):
        alone = gobmd.simulate(**SMALL | {name: value})
        np.testing.assert_equal(vars(study) | {"seconds": 0}, vars(alone) | {"seconds": 0})
        again = gobmd.simulate(**SMALL | {name: value}, store=tmp_path / f"run.{name}-{text}.db")
        np.testing.assert_allclose(again.seconds["zf"], study.seconds["zf"], rtol=1e-12)


def test_one_bar_and_one_table(capsys):
    studies = gobmd.simulate(**SMALL | {"antennas": [4, 8, 12]}, progress=True)
    assert capsys.readouterr().err.count(" 0/180 ") == 1
    header, *rows = (line.split() for line in repr(studies).splitlines())
    assert header[:3] == ["method", "antennas", "SNR/dB"]
    assert [row[1] for row in rows] == ["4"] * 4 + ["8"] * 4 + ["12"] * 4
    assert repr(pickle.loads(pickle.dumps(studies))[1:2]) == repr(studies[1])
    assert repr(gobmd.Studies([studies[0]] * 2)).split()[:2] == ["method", "study"]
    assert type(gobmd.simulate(**SMALL | {"antennas": np.array([4])})) is gobmd.Study


def test_files_of_studies_that_differ_in_methods_snrs_and_users(tmp_path):
    other = SMALL | {"users": 3, "snr_db": [0, 10], "methods": ["zf", "ep"], "pilots": 4}
    studies = gobmd.Studies(gobmd.simulate(**keywords) for keywords in (SMALL, other))
    studies.to_mat(tmp_path / "s.mat")
    mat = scipy.io.loadmat(tmp_path / "s.mat", simplify_cells=True)
    assert (list(mat["methods"]), list(mat["snr_db"])) == (["native", "zf", "ep"], [0, 5, 10])
    np.testing.assert_equal((mat["users"], mat["pilots"]), ([2, 3], [np.nan, 4]))
    np.testing.assert_equal(mat["trials"], [[30, 30], [30, np.nan], [np.nan, 30]])
    np.testing.assert_equal(mat["ser"][1, :, 0], [*studies[0].ser["zf"][::-1], np.nan])
    np.testing.assert_equal(mat["user_ber"][2, 2, :, 1], studies[1].user_ber["ep"][1])
    np.testing.assert_equal(
        mat["user_ber"][0, 1, :, 0], [*studies[0].user_ber["native"][0], np.nan]
    )
    assert mat["settings"][1]["pilots"] == 4
    lines = []
    for name, one in (("a", studies[0]), ("b", studies[1]), ("both", studies)):
        one.to_csv(tmp_path / f"{name}.csv")
        lines.append((tmp_path / f"{name}.csv").read_text().splitlines())
    assert lines[2] == lines[0] + lines[1][1:]
    studies.to_json(tmp_path / "s.json")
    read = gobmd.Studies.from_json(tmp_path / "s.json")
    np.testing.assert_equal(list(map(vars, read)), list(map(vars, studies)))
    with pytest.raises(gobmd.InputError, match=r"2 studies; read it with Studies\.from_json"):
        gobmd.Study.from_json(tmp_path / "s.json")


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"antennas": [4, 8], "pilots": [2, 4]}, r"antennas and pilots.*loop.*Studies\(results\)"),
        ({"users": []}, "users is an empty list"),
        ({"antennas": [4, 4.0]}, "has 4 twice"),
        ({"antennas": [4, 2.5]}, "whole number"),
        ({"antennas": [4, None]}, "antennas must be"),
        ({"pilots": np.ones((2, 4))}, r"flat list.*Pilots\(matrix\)"),
        ({"users": [2, 5], "pilots": 4}, "at least 5"),
        ({"users": [2, 40], "methods": ["exhaustive"]}, "exhaustive"),
    ],
)
def test_a_bad_list_is_refused_before_any_study_runs(changes, cause, tmp_path):
    with pytest.raises(gobmd.InputError, match=cause):
        gobmd.simulate(**SMALL | changes, store=tmp_path / "run.db")
    assert not list(tmp_path.iterdir())


def test_studies_take_only_comparable_studies():
    per_bit = gobmd.simulate(**SMALL, snr_per="bit")
    for given, cause in [
        ([], "at least one"),
        ([per_bit.ber], "not dict"),
        ([per_bit, gobmd.simulate(**SMALL)], "differ in snr_per"),
    ]:
        with pytest.raises(gobmd.InputError, match=cause):
            gobmd.Studies(given)


@pytest.mark.parametrize(
    ("flag", "words", "values"),
    [
        ("antennas", ["4:2:8"], ["4", "6", "8"]),
        ("users", [1, 2], ["1", "2"]),
        ("pilots", ["4,none"], ["4", ""]),
        ("correlation", ["[0.1:0.1:0.3]"], ["0.1", "0.2", "0.3"]),
    ],
)
def test_the_command_takes_lists(flag, words, values, tmp_path):
    flags = {"antennas": [6], "users": [2], "snr": [0], "methods": ["zf"], "trials": [20]}
    flags |= {flag: words, "out": [tmp_path / "s.csv"], "plot": [tmp_path / "s.svg"]}
    words = [word for name, given in flags.items() for word in (f"--{name}", *given)]
    ran = command("simulate", *words, "--measure", "ser")
    assert (ran.status, ran.err, ran.out.split()[1]) == (0, "", flag)
    assert "SER" in ran.out
    assert "Symbol error rate" in (tmp_path / "s.svg").read_text()
    rows = csv.DictReader((tmp_path / "s.csv").read_text().splitlines())
    assert [row[flag] for row in rows] == values
