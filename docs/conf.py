"""Builds the manual with Sphinx: `make docs`."""

import re

import sfsun

project, release = "sfsun", sfsun.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "code"

html_theme = "furo"
html_title = f"sfsun {release}"
html_show_copyright = False

autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings say in words what each argument takes
autodoc_preserve_defaults = True
autodoc_inherit_docstrings = False

PARTS = {
    "Getting started": ["tutorial", "lab", "conventions"],
    "Guides by task": [
        *("real-light", "sources", "output-state", "sampling", "sectors", "gradients"),
        *("validation", "fit", "certify", "calibration"),
        *("backend", "perceval", "commands", "circuit-files", "results-files"),
    ],
    "Theory": ["theory", "paper", "states", "representations"],
    "Reference": ["interface", "reference", "performance", "architecture"],
}


def for_the_site(app, page, source):
    """The pages are plain Markdown, so that they read well in the repository. Here they get what only Sphinx needs."""
    source[0] = re.sub(r"^```text file=(\S+)$", r"```{code-block} text\n:caption: \1", source[0], flags=re.MULTILINE)
    if page == "index":
        for part, pages in PARTS.items():
            source[0] += "\n".join(["", "```{toctree}", f":caption: {part}", ":maxdepth: 1", *pages, "```", ""])


def with_plain_formulas(app, what, name, value, options, lines):
    """In a docstring, the bars of kets and the stars of conjugates are no markup."""
    is_example = False
    for k, line in enumerate(lines):
        is_example = line.startswith(">>>") or (is_example and bool(line))
        if not is_example:
            lines[k] = re.sub(r"`[^`]*`|[|*]", lambda found: found[0] if len(found[0]) > 1 else "\\" + found[0], line)


def setup(app):
    app.connect("source-read", for_the_site)
    app.connect("autodoc-process-docstring", with_plain_formulas, priority=400)  # before Napoleon adds its own markup
