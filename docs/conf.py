"""Sphinx's settings for `make docs`. The site loads nothing from another host."""

from importlib import metadata

from sphinx.ext.napoleon import Config, GoogleDocstring

project = "creditcycle"
release = metadata.version("creditcycle")

extensions = ["myst_parser", "sphinx.ext.autodoc"]
myst_heading_anchors = 3
smartquotes = False
highlight_language = "text"

default_role = "code"  # as backticks mean in the docstrings
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
maximum_signature_line_length = 90

html_theme = "furo"
html_static_path, html_css_files = ["_static"], ["manual.css"]
html_title = f"creditcycle {release}"
html_show_copyright = html_show_sphinx = html_copy_source = False
# Search results would fetch each page for their excerpts, which browsers forbid from a folder.
html_show_search_summary = False


def read_sections(app, what, name, thing, options, lines):
    """The "Options:" and "Example:" of functions. Napoleon as a whole would also take the words
    before a colon in a field's docstring for its type."""
    if what in ("function", "method"):
        config = Config(napoleon_custom_sections=[("Options", "params_style")])
        lines[:] = GoogleDocstring(lines, config).lines()


def setup(app):
    app.connect("autodoc-process-docstring", read_sections)
