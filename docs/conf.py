"""The static site: the README, the lessons with their stored outputs, and the manual. Build it with `make site`."""

import shutil
from pathlib import Path

from sphinx.application import Sphinx

from evlab.readers.coursework import read_lesson
from evlab.writers.slides import write_slides

project = html_title = "evlab"
extensions = ["myst_nb", "sphinx-mathjax-offline"]
root_doc = "README"
include_patterns = ["README.md", "notebooks/*.ipynb", "notebooks/**.md", "docs/*.md", "data/**.md", "benchmarks/*.md"]
exclude_patterns = [".*", "build"]
html_theme = "furo"
html_static_path = ["site.css", "sheet.css"]
html_css_files = ["site.css", "sheet.css"]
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


def _link_slides(app: Sphinx, page: str, template: str, context: dict, tree: object) -> None:
    """A lesson's page links to its deck, and the lecturers' page to all of them."""
    deck = {"docs/lecturers": "index"}.get(page, page.removeprefix("notebooks/"))
    if deck == "index" or Path(app.srcdir, f"{page}.ipynb").is_file():
        link = f'<p><a href="../slides/{deck}.html">Slides for {"every" if deck == "index" else "this"} lesson</a></p>'
        context["body"] = context["body"].replace("</h1>", "</h1>" + link, 1)


def _add_slides(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        lessons = sorted(Path(app.srcdir, "notebooks").glob("*.ipynb"))
        write_slides(Path(app.outdir, "slides"), {path.stem: read_lesson(path) for path in lessons})


def setup(app: Sphinx) -> None:
    app.connect("html-page-context", _link_slides)
    app.connect("build-finished", _add_slides)
    app.connect("source-read", _add_contents)
    app.connect("build-finished", _add_index)
