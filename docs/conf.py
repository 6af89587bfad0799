"""Settings of the manual's site: `make docs`."""

import sys
from pathlib import Path

import sphinx_autosummary_accessors

import pulsemorph

sys.path.insert(0, str(Path(__file__).with_name("_ext")))

project = "pulsemorph"
release = version = pulsemorph.__version__
exclude_patterns = ["_build", "**/.ipynb_checkpoints"]

extensions = [
    "myst_nb",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",
    "sphinx_autosummary_accessors",
    "sphinx_copybutton",
    "sphinx_design",
    "reference_tables",
    "run_examples",
]

myst_enable_extensions = ["colon_fence", "dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"
smartquotes = False

default_role = "literal"
templates_path = [sphinx_autosummary_accessors.templates_path]
autodoc_typehints = "none"
toc_object_entries = False
numpydoc_show_class_members = False
copybutton_prompt_text = r">>> |\.\.\. "
copybutton_prompt_is_regexp = True

html_theme = "pydata_sphinx_theme"
html_title = f"pulsemorph {release}"
html_static_path = ["_static"]
html_css_files = ["site.css"]
html_show_copyright = False
html_show_sourcelink = False
html_sidebars = {"index": [], "upgrading": [], "contributing": []}
html_theme_options = {"header_links_before_dropdown": 7, "navbar_align": "left"}
html_context = {"default_mode": "light"}
