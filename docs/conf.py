"""Sphinx settings. The pages are plain Markdown, so that they also read well in the repository."""

import re

from sphinx.application import Sphinx

import fastvem

project = html_title = "fastvem"
release = fastvem.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
templates_path = ["_theme"]
exclude_patterns = ["_theme"]

myst_heading_anchors = 4
default_role = "literal"  # docstrings put code in single backticks
add_module_names = False
smartquotes = False  # a quoted argument must stay valid Python
autodoc_typehints = "none"  # the aliases would be written out, and fill a screen
autodoc_member_order = "bysource"
autosummary_filename_map = {"fastvem.envelope": "fastvem.envelope-function"}  # some file systems ignore the case
napoleon_use_param = False  # so that arguments which share a description stay together
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_static_path = ["_theme/manual.css"]
html_css_files = ["manual.css"]
html_show_copyright = False


def _add_navigation(app: Sphinx, page: str, source: list[str]) -> None:
    """Each section of index.md lists its pages, so it serves as the sidebar too. A page that it lacks is a warning."""
    if page != "index":
        return
    opening, *sections = source[0].split("\n## ")
    listed = [("", ["gallery", "limits"])]
    listed += [(each.partition("\n")[0], re.findall(r"\]\(([\w/-]+)\.md\)", each)) for each in sections]
    trees = [
        "\n".join(["```{toctree}", ":hidden:", *[f":caption: {caption}"] * bool(caption), *pages, "```\n"])
        for caption, pages in listed
    ]
    source[0] = "\n## ".join(["\n".join([opening, *trees]), *sections])


def _link_to_included_targets(app: Sphinx, page: str, source: list[str]) -> None:
    """That file lies outside docs/, so the site shows it as method/targets.md."""
    source[0] = re.sub(r"\]\((\.\./)+bench_results/README\.md", "](/method/targets.md", source[0])


def _is_bare_field(app: Sphinx, kind: str, name: str, member: object, skip: bool, options: object) -> bool:
    """The docstring of a named tuple lists its fields."""
    return skip or (member.__doc__ or "").startswith("Alias for field number")


def setup(app: Sphinx) -> None:
    app.connect("autodoc-skip-member", _is_bare_field)
    app.connect("source-read", _link_to_included_targets)
    app.connect("source-read", _add_navigation)
