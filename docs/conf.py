"""Sphinx settings. Build with: sphinx-build -W docs docs/_build."""

project = "lppg_nb"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build", "figures/*.md"]
html_theme = "furo"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
myst_heading_anchors = 3
napoleon_use_ivar = True
