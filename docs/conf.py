"""Sphinx's settings: the manual is the README, the pages that it lists, and the docstrings."""

import re
import shutil
from pathlib import Path

import gobmd_cplex

project, release = "gobmd_cplex", gobmd_cplex.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx-mathjax-offline",  # so that formulas show without a network
]
root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/*.md", "docs/*.rst"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "code"
autodoc_typehints, autodoc_default_options = "none", {"members": True}
napoleon_use_param = napoleon_use_rtype = False
napoleon_custom_sections = [("Attributes", "params_style")]
html_theme, html_title = "furo", f"{project} {release}"
html_show_copyright = html_show_sourcelink = False


def add_contents(app, name, source):
    """Make the table of contents from the README's table, so that it stays plain Markdown."""
    if name == root_doc:
        pages = re.findall(r"^\| \[.*?\]\((.*?)\.md\)", source[0], re.MULTILINE)
        source[0] += "\n".join(
            ["", "```{toctree}", ":hidden:", *pages, "docs/reference", "CONTRIBUTING", "```"]
        )


def add_index(app, error):
    if error is None:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app):
    app.connect("source-read", add_contents)
    app.connect("build-finished", add_index)
