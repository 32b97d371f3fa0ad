"""Sphinx's settings. `scripts/docs.sh` builds the manual."""

from uc_torch import __version__

project = "uc-torch"
release = __version__
extensions = ["myst_parser", "sphinx.ext.autodoc"]
myst_heading_anchors = 3
default_role = "code"
autodoc_member_order = "bysource"
autodoc_typehints = "signature"
python_maximum_signature_line_length = 90
html_theme = "furo"
html_show_copyright = False


def without_aliases(app, what, name, member, options, lines):
    """A named tuple's fields all say "Alias for field number"."""
    lines[:] = [line for line in lines if not line.startswith("Alias for field")]


def setup(app):
    app.connect("autodoc-process-docstring", without_aliases)
