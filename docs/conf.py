"""Build the manual with `.ci/manual`. XMARSS_RUN_DOCS=0 leaves its code unrun, and so its outputs and figures out."""

import os
import shutil
import sys
from pathlib import Path

DOCS = Path(__file__).parent
BUILD = DOCS.parent / "build" / "manual"
RUN = os.environ.get("XMARSS_RUN_DOCS") != "0"
sys.path.insert(0, str(DOCS / "_ext"))

project = html_title = "xmarss"
copyright = "2026, the xmarss developers"
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx-mathjax-offline",
    "sphinx_gallery.gen_gallery",
    "command_options",
]
exclude_patterns = ["gallery/*.ipynb"]
default_role = "code"
smartquotes = False  # they would make a dash of the -- before a flag

html_theme = "furo"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_copy_source = False

autodoc_member_order = "bysource"
autodoc_typehints = "none"
toc_object_entries_show_parents = "hide"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

# A page or an example runs again only when its own code changes. Delete build/manual and docs/gallery to run all.
nb_custom_formats = {".md": ["pages.as_notebook", {}, False]}
nb_execution_mode = "cache" if RUN else "off"
nb_execution_cache_path = str(BUILD / "pages")
nb_execution_in_temp = True
nb_execution_show_tb = True
nb_execution_timeout = 600
nb_merge_streams = True

# An example runs in its own folder and writes files there, so the gallery gets a copy.
shutil.rmtree(BUILD / "examples", ignore_errors=True)
shutil.copytree(DOCS.parent / "examples", BUILD / "examples")
sphinx_gallery_conf = {
    "examples_dirs": os.path.relpath(BUILD / "examples", DOCS),
    "gallery_dirs": "gallery",
    "plot_gallery": str(RUN),
    "filename_pattern": r"\.py$",
    "ignore_pattern": r"quickstart\.py$",
    "within_subsection_order": "FileNameSortKey",
    "capture_repr": (),
    "download_all_examples": False,
    "write_computation_times": False,
    "min_reported_time": float("inf"),
    "show_signature": False,
    "remove_config_comments": True,
    "thumbnail_size": (480, 320),
}
