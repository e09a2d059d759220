"""The docstrings, from which the reference is generated, are complete."""

import inspect
import re

import pytest
from support import ROOT

import gobmd_cplex as gobmd


def sections(thing):
    parts = re.split(r"^(\w+)\n-+\n", inspect.getdoc(thing), flags=re.M)
    return dict(zip(parts[1::2], parts[2::2], strict=True))


def assert_complete(thing):
    found = sections(thing)
    entries = re.findall(r"^\S[^:\n]*", found.get("Parameters", found.get("Attributes", "")), re.M)
    signature = inspect.signature(thing)
    assert set(re.findall(r"\w+", " ".join(entries))) == set(signature.parameters) - {"self"}, thing
    if not inspect.isclass(thing) and signature.return_annotation is not None:
        assert "Returns" in found, thing


@pytest.mark.parametrize("name", gobmd.__all__)
def test_every_argument_the_result_and_an_example(name):
    thing = getattr(gobmd, name)
    assert ">>>" in sections(thing)["Examples"]
    if inspect.isclass(thing) and issubclass(thing, Exception):
        return
    assert_complete(thing)
    for key, method in (
        inspect.getmembers(thing, inspect.isroutine) if inspect.isclass(thing) else ()
    ):
        if not key.startswith("_") and method.__module__.startswith("gobmd_cplex"):
            assert_complete(method)


def test_the_citation_is_of_this_version():
    assert f"\nversion: {gobmd.__version__}\n" in (ROOT / "CITATION.cff").read_text()
