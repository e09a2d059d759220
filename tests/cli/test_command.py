"""The commands, their outputs and their exit statuses."""

import csv
import os
import re
import signal
import subprocess
import sys

import cplex
import numpy as np
import pytest
import scipy.io
from reference import draw
from support import assert_refused, command, is_community, output_of, python, wait_for_work

import gobmd_cplex as gobmd

CASES = [draw(seed, antennas=5, users=2, snr_db=0) for seed in range(4)]
ARRAYS = {name: np.array([getattr(c, name) for c in CASES]) for name in ("H", "r", "noise_var")}
BEST = np.array([case.vectors()[case.log_f(case.vectors()).argmin()] for case in CASES])
SMALL_STUDY = ("simulate", "--antennas", 4, "--users", 2, "--trials", 20)


@pytest.fixture(autouse=True)
def _in_a_folder_with_a_batch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savez("batch.npz", **ARRAYS)


def save_hard(**extra):
    case = draw(0, antennas=128, users=64, snr_db=0)
    np.savez("hard.npz", H=case.H, r=case.r, noise_var=case.noise_var, **extra)


@pytest.mark.parametrize("words", [["--help"], ["--version"], ["simulate", "--help"]])
def test_help_loads_nothing_heavy(words):
    code = f"""
        import atexit, runpy, sys
        atexit.register(lambda: print({{"numpy", "numba", "cplex"}} & set(sys.modules)))
        sys.argv = ["gobmd", *{words}]
        runpy.run_module("gobmd_cplex", run_name="__main__")
    """
    assert re.fullmatch(r"(usage: gobmd|gobmd \d).*\nset\(\)\n", output_of(code), re.S)


def test_the_demo_branches_in_cplex():
    ran = command("demo")
    assert ran.status == 0
    assert re.search(r"sent.*GOBMD.*ZF.*optimal.*bound.*CPLEX +[1-9]\d* nodes", ran.out, re.S)
    assert f"{cplex.__version__}, {'Community' if is_community() else 'full'}" in ran.out


def test_table_and_json():
    table = command("detect", "batch.npz")
    assert (table.status, len(table.out.splitlines())) == (0, 6)
    assert table.err == "gobmd: using H as the channel, r as the samples, noise_var as the noise\n"
    assert table.out.endswith("gobmd: 4 optimal\n")
    np.testing.assert_array_equal(command("detect", "batch.npz", "--json").x, BEST)
    np.savez("long.npz", H=[[1.0]], r=np.ones((50, 1)), noise_var=1)
    assert "and 30 more" in command("detect", "long.npz", "--method", "zf").out


def test_outputs_follow_the_inputs_layout():
    pages = {"H": np.moveaxis(ARRAYS["H"], 0, -1), "r": ARRAYS["r"].T}
    scipy.io.savemat("pages.mat", ARRAYS | pages)
    scipy.io.savemat("column.mat", {name: a[0] for name, a in ARRAYS.items()}, oned_as="column")
    np.savez("columns.npz", **ARRAYS | {"r": ARRAYS["r"][..., None]})
    for source, out in (
        ("pages.mat", "a.mat"),
        ("column.mat", "b.mat"),
        ("columns.npz", "c.npz"),
        ("batch.npz", "d.csv"),
    ):
        assert command("detect", source, "--out", out).status == 0
    saved = scipy.io.loadmat("a.mat")
    np.testing.assert_array_equal(saved["x"], BEST.T)
    assert (saved["bits"].shape, saved["objective"].shape) == ((2, 2, 4), (1, 4))
    assert (saved["status"][0, 3].item(), saved["format_version"].item()) == ("optimal", 1)
    np.testing.assert_array_equal(scipy.io.loadmat("b.mat")["x"], BEST[:1].T)
    with np.load("c.npz", allow_pickle=False) as saved:
        np.testing.assert_array_equal(saved["x"], BEST[..., None])
        assert saved["status"].tolist() == ["optimal"] * 4
    with open("d.csv", newline="") as file:  # noqa: PTH123
        rows = list(csv.DictReader(file))
    assert [complex(float(r["x_1_re"]), float(r["x_1_im"])) for r in rows] == BEST[:, 1].tolist()


def test_outputs_never_replace_the_input(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    before = (tmp_path / "batch.npz").read_bytes()
    (tmp_path / "soft.npz").symlink_to("batch.npz")
    (tmp_path / "hard.npz").hardlink_to("batch.npz")
    for name in ("batch.npz", "./batch.npz", "~/batch.npz", "soft.npz", "hard.npz"):
        assert_refused(command("detect", "batch.npz", "--out", name), "already an input")
        assert_refused(command("detect", "batch.npz", "--certificate", name), "already an input")
    assert (tmp_path / "batch.npz").read_bytes() == before


def test_a_write_that_fails_leaves_the_old_file(tmp_path):
    (tmp_path / "out.csv").write_text("old")
    command("detect", "batch.npz", "--method", "zf")  # compiles, which also writes files
    child = python("""
        import resource, sys
        from gobmd_cplex.cli.main import main
        resource.setrlimit(resource.RLIMIT_FSIZE, (300, 300))
        sys.exit(main(["detect", "batch.npz", "--method", "zf", "--out", "out.csv"]))
    """)
    assert "cannot write out.csv" in child.communicate()[1]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["batch.npz", "out.csv"]
    assert (child.returncode, (tmp_path / "out.csv").read_text()) == (2, "old")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["detect"], "required"),
        (["detect", "batch.npz", "--method", "nativ"], "Did you mean 'native'"),
        (["detect", "batch.npz", "--out", "x.txt"], r"\.mat or \.npz or \.csv"),
        (["detect", "batch.npz", "--out", "no/x.csv"], "does not exist"),
        (["detect", "batch.npz", "--workers", "0"], "workers"),
        (["detect", "batch.npz", "--noise-var", "nan"], "NaN"),
        (["detect", "batch.npz", "--adc-bits", "2"], "go together"),
        (["detect", "batch.npz", "--certificate", "c.npz", "--method", "gobmd"], "native"),
        (["audit", "batch.npz"], "x_hat"),
        (["verify", "batch.npz", "batch.npz"], "not a certificate"),
        ([*SMALL_STUDY, "--snr", "10:5:0"], "between 1 and"),
        ([*SMALL_STUDY, "--snr", "0:0:5"], "neither a number nor a range"),
        ([*SMALL_STUDY, "--snr", "0", "--plot", "x.doc"], "image type"),
        ([*SMALL_STUDY, "--snr", "0", "--methods", "absent:f"], "cannot load absent:f"),
        ([*SMALL_STUDY, "--snr", "0", "--store", "a.csv", "--out", "a.csv"], "already"),
    ],
)
def test_bad_input_is_one_message(words, cause):
    assert_refused(command(*words), cause)


@pytest.mark.parametrize("body", ["def detect(H, r, v):\n    return 1 // 0", "detect = 1 // 0"])
def test_a_bug_gets_a_traceback_and_a_status_of_its_own(tmp_path, monkeypatch, body):
    (tmp_path / "buggy.py").write_text(body)
    monkeypatch.delitem(sys.modules, "buggy", raising=False)
    ran = command(*SMALL_STUDY, "--snr", 0, "--methods", "buggy:detect")
    assert ran.status == 3
    assert re.search(r'Traceback.*buggy.py", line.*ZeroDivisionError', ran.err, re.S)


def test_audit_and_its_exit_status():
    np.savez("good.npz", **ARRAYS, X_hat=BEST)
    np.savez("mixed.npz", **ARRAYS, mine=BEST * [[1], [1], [-1], [1]])
    np.savez("scaled.npz", **ARRAYS, x_hat=BEST / 2**0.5)
    assert command("audit", "good.npz").status == 0
    ran = command("audit", "mixed.npz", "--x-name", "mine", "--json", "--out", "scores.mat")
    assert (ran.status, [one["is_ml"] for one in ran.records]) == (1, [True, True, False, True])
    assert scipy.io.loadmat("scores.mat")["is_ml"].sum() == 3
    assert_refused(command("audit", "scaled.npz"), "unit_energy")
    one = {name: array[0] for name, array in ARRAYS.items()}
    scipy.io.savemat("rivals.mat", {**one, "x_hat": [BEST[0], -BEST[0], BEST[0]]})
    assert "2 of 3 answers are ML" in command("audit", "rivals.mat").out


def test_certificates_from_detect_to_verify():
    assert command("detect", "batch.npz", "--certificate", "proof.npz").status == 0
    ran = command("verify", "batch.npz", "proof.npz", "--json")
    assert ran.status == 0
    np.testing.assert_array_equal(ran.x, BEST)
    np.savez("mixed.npz", **ARRAYS, x_hat=BEST * [[1], [-1], [1], [1]])
    ran = command("verify", "mixed.npz", "proof.npz", "--json")
    assert (ran.status, [one["verified"] for one in ran.records]) == (1, [True, False, True, True])
    save_hard()
    assert_refused(command("verify", "hard.npz", "proof.npz"), "1 problems.*4 certificates")


def test_an_unproven_answer_is_status_1_and_has_no_certificate(tmp_path):
    save_hard()
    ran = command("detect", "hard.npz", "--time-limit", 0.01, "--certificate", "c.npz", "--json")
    assert (ran.status, ran.records[0]["status"]) == (1, "time_limit")
    assert not (tmp_path / "c.npz").exists()


def test_qam_multibit_and_soft_output():
    case, adc = draw(0, users=2, modulation="16qam"), gobmd.Quantizer.uniform(2, 3.0)
    given = {"H": case.H, "r": adc(case.y), "noise_var": case.noise_var}
    np.savez("qam.npz", **given)
    expected = gobmd.llr(**given, modulation="16qam", quantizer=adc, clip=5, method="exhaustive")
    for flags in (["--thresholds", "-3,0,3"], ["--adc-bits", 2, "--adc-step", 3]):
        model = ["--modulation", "16qam", *flags]
        ran = command("detect", "qam.npz", *model, "--llr", "--clip", 5, "--json")
        np.testing.assert_allclose(ran.records[0]["llr"], expected, atol=1e-4)
        assert command("detect", "qam.npz", *model, "--certificate", "c.npz").status == 0
        assert command("verify", "qam.npz", "c.npz", *model).status == 0


@pytest.mark.parametrize("snr", [["-5:5:5"], ["-5", "0", "5"], ["-5,0:5:5"]])
def test_simulate(tmp_path, snr):
    (tmp_path / "my_detectors.py").write_text(
        "from gobmd_cplex import quantize\ndef matched(H, r, v): return quantize(H.conj().T @ r)"
    )
    methods = ("--methods", "native,my_detectors:matched")
    ran = command(*SMALL_STUDY, "--snr", *snr, *methods, "--out", "s.json", "--plot", "s.png")
    assert (ran.status, ran.err, len(ran.out.splitlines())) == (0, "", 7)
    study = gobmd.Study.from_json("s.json")
    assert (study.snr_db.tolist(), str(study) + "\n") == ([-5, 0, 5], ran.out)
    assert (tmp_path / "s.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("workers", [1, 2])
def test_ctrl_c_is_status_130_and_leaves_nothing(tmp_path, workers):
    case = draw(0, antennas=128, users=64, snr_db=0)
    np.savez("hard.npz", H=case.H, r=[case.r] * 4, noise_var=case.noise_var)
    command("detect", "batch.npz", "--method", "native")
    words = f"detect hard.npz --method native --out out.csv --workers {workers}".split()
    child = subprocess.Popen(
        [sys.executable, "-m", "gobmd_cplex", *words],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    wait_for_work(child.pid, 3)
    os.killpg(child.pid, signal.SIGINT)  # to the workers too, as a terminal does
    assert child.communicate(timeout=30)[1] == "gobmd: interrupted\n"
    assert child.returncode == 130
    assert not (tmp_path / "out.csv").exists()


def test_a_reader_that_leaves_does_not_change_the_status():
    np.savez("wrong.npz", H=[[1.0]], r=np.ones((5000, 1)), x_hat=-np.ones((5000, 1)), noise_var=1)
    words = [sys.executable, "-m", "gobmd_cplex", "audit", "wrong.npz", "--json"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as child:
        child.stdout.readline()
        child.stdout.close()
        assert (child.stderr.read().count(b"\n"), child.wait()) == (1, 1)


def test_no_flag_is_dropped_in_silence():
    twice = ["--snr", 0, "--snr", "5:6", "--methods", "zf", "--methods", "native"]
    ran = command(*SMALL_STUDY, *twice, "--seed", 1, "--seed", 2, "--out", "s.json")
    study = gobmd.Study.from_json("s.json")
    assert (study.snr_db.tolist(), study.methods) == ([0, 5, 6], ["zf", "native"])
    assert ran.err == "gobmd: --seed is given more than once; taking 2\n"
    for typed, meant in (("0:20:5", "0:5:20"), ("-10:10:5", "-10:5:10")):
        assert f"write {meant}" in command(*SMALL_STUDY, "--snr", typed, "--methods", "zf").err
    assert_refused(command(*SMALL_STUDY, *["--snr", "0:0.01:99"] * 100), "at most 10000")


@pytest.mark.parametrize(
    ("snr", "modulation", "meant"),
    [
        (["[-5 0 10]"], "16-QAM", "16qam"),
        (["−5dB,0", "dB", "10dB"], "qam16", "16qam"),
        (["[-5", "0", "10]"], "4qam", "qpsk"),
        (["-5 : 5 : 0; 1e1"], "QAM 64", "64qam"),
    ],
)
def test_names_and_numbers_as_people_type_them(snr, modulation, meant):
    flags = ["--methods", "ML,Z_F", "--target-errors", "1e2", "--out", "s.json"]
    ran = command(*SMALL_STUDY, "--snr", *snr, "--modulation", modulation, *flags)
    assert (ran.status, ran.err) == (0, "")
    study = gobmd.Study.from_json("s.json")
    assert (study.snr_db.tolist(), study.ml_rate["ML"].tolist()) == ([-5, 0, 10], [1, 1, 1])
    assert (study.settings["modulation"], study.settings["target_errors"]) == (meant, 100)
