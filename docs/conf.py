"""Sphinx settings. Build with: sphinx-build -W docs docs/_build."""

import re

project = "lppg_nb"
extensions = ["myst_parser"]
exclude_patterns = ["_build"]
html_theme = "furo"
myst_heading_anchors = 3


def add_contents(_, name, source):
    """Give Sphinx the index's links as its table of contents, so that the page needs no directive."""
    if name == "index":
        pages = "\n".join(re.findall(r"\]\((\w+)\.md\)", source[0]))
        source[0] += f"\n```{{toctree}}\n:hidden:\n\n{pages}\n```\n"


def setup(app):
    app.connect("source-read", add_contents)
