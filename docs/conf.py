"""Sphinx's settings for `make docs`, whose source folder is the root of the repository."""

project = "ax_convex"
root_doc = "docs/index"
include_patterns = ["README.md", "docs/*.md", "docs/*.rst", "tutorials/*.ipynb"]
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

myst_heading_anchors = 3
nb_execution_mode = "off"  # `make tutorials` runs them
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_inherit_docstrings = False
napoleon_use_ivar = True

html_theme = "furo"
html_title = project
html_show_copyright = False
