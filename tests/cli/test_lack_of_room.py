"""A full disk or a lack of memory gives the cause and the cure, and nothing is lost."""

import re

import numpy as np
import pytest
from support import Ran, assert_refused, python

import gobmd_cplex as gobmd

STUDY = {"antennas": 4, "users": 2, "snr_db": 0, "methods": ["zf"]}
SIMULATE = "simulate --antennas 4 --users 2 --snr 0 --methods zf"


def limited(code, limit, size, folder, **options):
    """Run code in a process whose files, or whose further memory, may have only so many bytes."""
    child = python(
        f"""
        import resource, sys, psutil, gobmd_cplex as gobmd
        from gobmd_cplex.cli.main import main
        gobmd.simulate(**{STUDY}, trials=1)  # loads the kernels
        held = psutil.Process().memory_info().vms * {limit == "AS"}
        resource.setrlimit(resource.RLIMIT_{limit}, (held + {size},) * 2)
        {code}
        """,
        cwd=folder,
        **options,
    )
    out, err = child.communicate(timeout=200)
    return Ran(child.returncode, out or "", err)


def running(words):
    return f"sys.exit(main({words.split()}))"


def test_a_store_that_cannot_grow_says_so_and_resumes(tmp_path):
    gobmd.simulate(**STUDY, trials=1000, store=tmp_path / "s.db")
    ran = limited(running(f"{SIMULATE} --trials 1e5 --store s.db"), "FSIZE", 200_000, tmp_path)
    assert ran.status == 2
    assert re.search(
        r"error: cannot write to the store s\.db: the disk is full.*Make room", ran.err
    )
    resumed = gobmd.simulate(**STUDY, trials=9000, store=tmp_path / "s.db")
    assert resumed.bit_errors["zf"] == gobmd.simulate(**STUDY, trials=9000).bit_errors["zf"]
    assert [path.name for path in tmp_path.iterdir()] == ["s.db"]


def test_a_last_checkpoint_that_fails_says_to_keep_both_files(tmp_path):
    store = tmp_path / "s.db"
    gobmd.simulate(**STUDY, trials=8000, store=store)
    words = f"{SIMULATE} --trials 9000 --store s.db --out s.json"
    ran = limited(running(words), "FSIZE", store.stat().st_size + 4096, tmp_path)
    assert ran.status == 0
    assert "keep both s.db and s.db-wal" in ran.err
    resumed = gobmd.simulate(**STUDY, trials=9000, store=store)
    saved = gobmd.Study.from_json(tmp_path / "s.json")
    assert resumed.seconds["zf"] == pytest.approx(saved.seconds["zf"], rel=1e-12)  # none ran again
    assert not (tmp_path / "s.db-wal").exists()


def test_files_that_cannot_grow_keep_their_old_content(tmp_path):
    names = ["m.lp", "m.mps", "m.sav", "p.pdf", "p.png", "p.svg", "s.mat", "s.csv", "s.json"]
    for name in names:
        (tmp_path / name).write_text("old")
    code = f"""
        study = gobmd.simulate(**{STUDY | {"snr_db": list(range(9))}}, trials=9)
        H, r, noise_var, _ = gobmd.random_problem(8, 2, 0, seed=0)
        def export(name):
            gobmd.detect(H, r, noise_var=noise_var, method=gobmd.Gobmd(export=name))
        writers = 3 * [export] + 3 * [study.plot] + [study.to_mat, study.to_csv, study.to_json]
        for write, name in zip(writers, {names}):
            try:
                write(name)
            except gobmd.InputError as error:
                print(error)
    """
    ran = limited(code, "FSIZE", 500, tmp_path)
    assert ran.status == 0, ran.err
    for name, line in zip(names, ran.out.splitlines(), strict=True):
        assert re.match(rf"cannot write {name}: (File too large|the disk is full).*Make room", line)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == dict.fromkeys(
        names, "old"
    )


def test_output_that_cannot_grow(tmp_path):
    with (tmp_path / "out").open("w") as out:
        ran = limited(running(f"{SIMULATE} --trials 9"), "FSIZE", 10, tmp_path, stdout=out)
    assert_refused(ran, "cannot write the output: File too large. Make room")


@pytest.mark.parametrize("dtype", [np.float64, np.int8], ids=["reading", "converting"])
@pytest.mark.slow
def test_a_file_that_does_not_fit_in_memory(tmp_path, dtype):
    H = np.broadcast_to(np.ones((), dtype), (2**15, 128, 8))
    np.savez_compressed(tmp_path / "big.npz", H=H, r=np.ones(128), noise_var=1)
    ran = limited(running("detect big.npz --method zf"), "AS", 2**27, tmp_path)
    assert_refused(ran, r"not enough memory \(.*256\. MiB.*Split the file")
