"""The package installs and runs outside the checkout; the benchmarks and the docs run."""

import dataclasses
import doctest
import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from packaging.requirements import Requirement
from support import ROOT, command, copy_project, needs_octave, octave

import gobmd_cplex as gobmd

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]


def run(*words, **options):
    done = subprocess.run(list(map(str, words)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.slow
@pytest.mark.parametrize("way", ["wheel", "git"])
def test_installing(tmp_path, way):
    source, site, pip = tmp_path / "source", tmp_path / "site", (sys.executable, "-m", "pip")
    copy_project(source)
    if way == "wheel":
        run(*pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, source)
        (requirement,) = tmp_path.glob("*.whl")
    else:
        git = ("git", "-c", "user.name=test", "-c", "user.email=test@example.invalid")
        for step in ("init", "add .", "commit -m source"):
            run(*git, *step.split(), cwd=source)
        requirement = f"git+{source.as_uri()}"
    run(*pip, "install", "--no-deps", "--target", site, requirement)
    shutil.rmtree(source)

    def files(package):
        return {
            path.relative_to(package) for path in package.rglob("*") if path.suffix in (".py", ".m")
        }

    assert files(site / "gobmd_cplex") == files(ROOT / "gobmd_cplex")
    assert (site / "gobmd_cplex" / "py.typed").exists()
    outside = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    where = run(sys.executable, "-c", "import gobmd_cplex as g; print(g.__file__)", **outside)
    assert where.startswith(str(site))
    problem = ROOT / "tests" / "stored" / "problem.npz"
    printed = run(site / "bin" / "gobmd", "detect", problem, "--method", "gobmd-paper", **outside)
    assert "1 optimal" in printed


@pytest.mark.parametrize(
    ("system", "machine", "version", "host", "has_cplex"),
    [
        ("linux", "x86_64", "3.14", "x86_64-pc-linux-gnu", True),
        ("linux", "aarch64", "3.10", "aarch64-unknown-linux-gnu", True),
        ("darwin", "arm64", "3.12", "aarch64-apple-darwin", True),
        ("darwin", "x86_64", "3.12", "x86_64-apple-darwin", True),
        ("win32", "AMD64", "3.12", None, True),
        ("linux", "x86_64", "3.15", "x86_64-pc-linux-gnu", False),
        ("linux", "x86_64", "3.12", "x86_64-pc-linux-musl", False),
        ("linux", "s390x", "3.12", "s390x-ibm-linux-gnu", False),
        ("win32", "ARM64", "3.12", None, False),
    ],
)
def test_cplex_is_required_just_where_it_has_a_wheel(
    monkeypatch, system, machine, version, host, has_cplex
):
    keywords = {}
    monkeypatch.setitem(sys.modules, "setuptools", SimpleNamespace(setup=keywords.update))
    monkeypatch.setattr("sysconfig.get_config_var", {"HOST_GNU_TYPE": host}.get)
    runpy.run_path(ROOT / "setup.py")
    where = {"sys_platform": system, "platform_machine": machine, "python_version": version}
    required = map(Requirement, keywords["install_requires"])
    required = [one for one in required if not one.marker or one.marker.evaluate(where)]
    names = {one.name for one in required}
    assert ("cplex" in names, "numba" in names) == (has_cplex, True)
    allows_new_numba = all("0.63" in one.specifier for one in required if one.name == "numba")
    assert allows_new_numba == ((system, machine) != ("darwin", "x86_64"))


@pytest.mark.slow
@pytest.mark.parametrize(
    "script",
    [path for path in sorted(ROOT.glob("benchmarks/*.py")) if path.stem not in ("common", "jobs")],
    ids=lambda path: path.stem,
)
def test_benchmarks_run_in_quick_mode(tmp_path, script):
    if script.stem == "coded":
        pytest.importorskip("komm")  # which needs Python 3.11
    assert run(sys.executable, script, "--quick", "--out", tmp_path)
    pictures = {path.name for path in tmp_path.glob("*.png")}
    assert pictures == set(re.findall(r'"(\w+\.png)"', script.read_text(encoding="utf-8")))
    assert pictures <= {path.name for path in ROOT.glob("docs/figures/*")}


@pytest.mark.slow
@pytest.mark.filterwarnings("error", "ignore:a CPLEX Studio is installed")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_docs(page, tmp_path, monkeypatch):
    """A page's Python, sessions and `gobmd` commands run in order, and its links exist."""
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text(encoding="utf-8"), {}
    if "import komm" in text:
        pytest.importorskip("komm")
    for language, block in re.findall(r"```(\w+)\n(.*?)```", text, re.S):
        if language == "python":
            exec(block, names)
        elif language == "pycon":
            session = doctest.DocTestParser().get_doctest(block, names, page.name, None, 0)
            assert doctest.DocTestRunner().run(session, clear_globs=False).failed == 0
            names = session.globs
        elif language == "sh":
            for line in re.findall(r"^gobmd (.*)", block.replace("\\\n", ""), re.M):
                ran = command(*shlex.split(line, comments=True))
                assert ran.status == 0, ran.err
    for target, section in re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)", text):
        assert (page.parent / target).exists(), target
        if section:
            headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text("utf-8"), re.M)
            anchors = [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
            assert section in anchors


@pytest.mark.parametrize("page", PAGES[2:], ids=lambda page: page.name)
def test_a_page_begins_with_a_purpose_and_an_example(page):
    _, purpose, *rest = page.read_text(encoding="utf-8").split("\n\n")
    assert purpose.startswith("To ")
    assert any(part.startswith("```") for part in rest[:2])


@pytest.mark.parametrize(
    "name",
    [
        "Detection",
        "Detections",
        "Audit",
        "Study",
        "ErrorRates",
        "ErrorBounds",
        "Certificate",
        "ChannelEstimate",
    ],
)
def test_the_manual_lists_every_field(name):
    page = (ROOT / "docs" / "results.md").read_text(encoding="utf-8")
    fields = {field.name for field in dataclasses.fields(getattr(gobmd, name))}
    assert fields <= set(re.findall(r"`(\w+)`", page))


@pytest.mark.slow
@needs_octave
@pytest.mark.parametrize("page", ["README.md", "docs/matlab.md", "docs/tutorial.md"])
def test_the_matlab_in_the_docs(page):
    block = "".join(re.findall(r"```matlab\n(.*?)```", (ROOT / page).read_text("utf-8"), re.S))
    given = "H = [2; 1j]; r = [1 + 1j; -1 + 1j]; noise_var = 1;"
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    folder = command("matlab-path").out.strip()
    printed = octave(f"addpath('{folder}'); {given}\n{block}disp(abs(x(1)))", env=environment)
    assert float(printed) == pytest.approx(2**0.5, abs=1e-4)
