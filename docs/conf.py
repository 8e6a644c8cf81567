"""Sphinx settings. Build with ``sphinx-build -W docs docs/_build``."""

import ltifdi

project = "ltifdi"
release = ltifdi.__version__
copyright = "the ltifdi developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
default_role = "literal"
myst_heading_anchors = 3
autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_google_docstring = False
# As :ivar: fields, "lower, upper : float" would show "lower," as the type of "upper".
napoleon_custom_sections = [("Attributes", "params_style")]
html_theme_options = {"page_width": "1150px", "sidebar_width": "240px", "body_max_width": "none"}
