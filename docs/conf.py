"""Builds the manual with Sphinx: `make docs`."""

import re

import sfsun

project, release = "sfsun", sfsun.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc"]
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

SECTIONS = {"Args:": "Arguments", "Attributes:": "Attributes", "Returns:": "Returns", "Raises:": "Raises"}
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
            source[0] += "\n".join(["", "```{toctree}", f":caption: {part}", ":hidden:", "", *pages, "```", ""])


def as_markup(app, what, name, value, options, lines):
    """Turns our docstrings into reStructuredText.

    Napoleon would take the colon of "{partition: ρ}" for that of a type.
    """
    if what == "module":
        del lines[1:-1]  # the rest is for those who read the source
    is_example, section = False, None
    for k, line in enumerate(lines):
        is_example = line.startswith(">>>") or (is_example and bool(line))
        if is_example:
            continue
        # Outside code, the bars of kets and the stars of conjugates are no markup.
        line = re.sub(r"`[^`]*`|[|*]", lambda found: found[0] if len(found[0]) > 1 else "\\" + found[0], line)
        if line and not line.startswith(" "):
            section = SECTIONS.get(line)
            line = f":{section}:" if section else line
        elif section in ("Arguments", "Attributes"):
            line = re.sub(r"^ {4}(\w[\w, ]*):", r"    - **\1**:", line.replace(" " * 8, " " * 6, 1))
        lines[k] = line


def without_private_constructors(app, what, name, value, options, signature, returned):
    """Users get results from functions, so only a class that lists its arguments shows them."""
    return ("", None) if what == "class" and "Args:" not in value.__doc__ else None


def setup(app):
    app.connect("source-read", for_the_site)
    app.connect("autodoc-process-docstring", as_markup)
    app.connect("autodoc-process-signature", without_private_constructors)
