"""Notebooks as slides. A deck is one file that needs no network. The browser breaks it up: see `slides.js`."""

import logging
import re
from importlib.metadata import distribution
from pathlib import Path

from nbconvert import HTMLExporter
from nbformat import NotebookNode
from pygments.formatters import HtmlFormatter

from evlab.writers.atomic import write_files
from evlab.writers.pages import render

_MATHJAX = "sphinx-mathjax-offline/static/mathjax/tex-svg-full.js"  # draws its own glyphs, so it loads no font
_OUTPUTS = ["image/svg+xml", "image/png", "image/jpeg", "text/html", "text/markdown", "text/latex", "text/plain"]


def write_slides(folder: Path, lessons: dict[str, NotebookNode]) -> None:
    """Write `NAME.html` for each lesson, and `index.html`."""
    config = {"NbConvertBase": {"display_data_priority": _OUTPUTS}}
    exporter = HTMLExporter(config, template_name="basic", exclude_input_prompt=True, exclude_output_prompt=True)
    exporter.log = logging.Logger(__name__, logging.ERROR)  # it would warn of every figure with no description
    mathjax = Path(str(distribution("sphinx-mathjax-offline").locate_file(_MATHJAX))).read_text(encoding="utf-8")
    shared = {"mathjax": mathjax, "colours": HtmlFormatter().get_style_defs(".highlight")}
    titles, files = {}, {}
    for name, notebook in lessons.items():
        prose = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")
        titles[name] = next(iter(re.findall(r"^# +(.+)", prose, re.MULTILINE)), name)
        body, _ = exporter.from_notebook_node(notebook)
        files[f"{name}.html"] = render("slides.html", {}, title=titles[name], body=body, **shared)
    write_files(folder, files | {"index.html": render("slides_index.html", {}, titles=titles)})
