"""Build the manual with `sphinx-build -W docs site`."""

project = "xmarss"
copyright = "2026, the xmarss developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
default_role = "code"
myst_heading_anchors = 2
