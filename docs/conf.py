"""Sphinx's settings for the manual. `make docs` builds it."""

import re
from pathlib import Path

from d2dsim import __version__

project, release, author = "d2dsim", __version__, "The d2dsim project"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_title, html_show_copyright = "furo", f"d2dsim {release}", False
myst_heading_anchors = 4
autodoc_member_order, autodoc_typehints = "bysource", "none"
# NumPy's types expand to several lines, and the docstrings give shapes and units instead.
napoleon_use_ivar, napoleon_attr_annotations = True, False
smartquotes_action = "D"  # dashes only, since values such as "500 ms" must survive being copied
default_role = "literal"


def add_sidebar(app, page, source):
    """Make the sidebar from the index's lists of links, so that the index stays plain Markdown."""
    if page == "index":
        for section in source[0].split("\n## ")[1:]:
            caption = section.partition("\n")[0]
            pages = "\n".join(re.findall(r"^- \[.*?\]\((.*?)\.md\)", section, re.MULTILINE))
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{pages}\n```\n"


def add_site_pages(app, page, source):
    """Give the site the docstrings and the changelog, which plain Markdown only links to."""
    if page == "api":
        source[0] += "\n```{toctree}\n:hidden:\n\ndocstrings\n```\n"
    if page == "changelog":
        changes = Path(app.srcdir).with_name("CHANGELOG.md").read_text("utf-8")
        source[0] = changes.replace("](docs/", "](")
    source[0] = source[0].replace("](../CHANGELOG.md)", "](changelog.md)")


def setup(app):
    app.connect("source-read", add_site_pages)
    app.connect("source-read", add_sidebar)
