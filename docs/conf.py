"""The static site: the README, the lessons with their stored outputs, and the manual. Build it with `make site`."""

import shutil
from pathlib import Path

from sphinx.application import Sphinx

project = html_title = "evlab"
extensions = ["myst_nb", "sphinx-mathjax-offline"]
root_doc = "README"
include_patterns = ["README.md", "notebooks/*.ipynb", "notebooks/**.md", "docs/*.md", "data/**.md", "benchmarks/*.md"]
exclude_patterns = [".*", "build"]
html_theme = "furo"
html_static_path = ["site.css"]
html_css_files = ["site.css"]
html_show_copyright = False
html_copy_source = False
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
nb_execution_mode = "off"

_CONTENTS = {"Lessons": ["notebooks/"], "Manual": ["docs/", "data/", "benchmarks/"]}


def _add_contents(app: Sphinx, page: str, source: list[str]) -> None:
    """The README is the front page. Its table of contents is added here, so that it stays plain Markdown."""
    if page == root_doc:
        for caption, folders in _CONTENTS.items():
            pages = [name for folder in folders for name in sorted(app.env.found_docs) if name.startswith(folder)]
            source[0] += "\n".join(["\n\n```{toctree}", ":hidden:", f":caption: {caption}", "", *pages, "```\n"])


def _add_index(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copyfile(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> None:
    app.connect("source-read", _add_contents)
    app.connect("build-finished", _add_index)
