"""The static site: the README, the lessons with their stored outputs, the manual and the API. See `make site`."""

import inspect
import re
import shutil
from collections import defaultdict
from importlib import import_module
from pathlib import Path

from pygments.lexers import TextLexer
from sphinx.application import Sphinx

import evlab
from evlab.readers.coursework import read_lesson
from evlab.writers.slides import write_slides

project = html_title = "evlab"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx-mathjax-offline"]
root_doc = "README"
include_patterns = ["README.md", "notebooks/*.ipynb", "notebooks/**.md", "docs/**.md", "data/**.md", "benchmarks/*.md"]
exclude_patterns = [".*", "build"]
html_theme = "furo"
html_static_path = ["site.css", "sheet.css"]
html_css_files = ["site.css", "sheet.css"]
html_show_copyright = False
html_copy_source = False
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
nb_execution_mode = "off"
default_role = "literal"  # docstrings put code between single backticks
add_module_names = False
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
autodoc_typehints = "none"  # numpy spells its array types out at great length
toc_object_entries = False


def _add_contents(app: Sphinx, page: str, source: list[str]) -> None:
    """The README is the front page. Its table of contents is added here, so that it stays plain Markdown.

    The manual is in the order of the README's own table, and any page that is not in that comes last.
    """
    if page == root_doc:
        pages = sorted(app.env.found_docs - {root_doc})
        lessons = [name for name in pages if Path(app.srcdir, f"{name}.ipynb").is_file()]
        listed = re.findall(r"\]\((\S+)\.md\)", source[0].partition("## Manual")[2])
        manual = [name for name in dict.fromkeys([*listed, *pages]) if name not in lessons]
        for caption, names in (("Lessons", lessons), ("Manual", manual)):
            source[0] += "\n".join(["\n\n```{toctree}", ":hidden:", f":caption: {caption}", "", *names, "```\n"])


def _add_api(app: Sphinx, page: str, source: list[str]) -> None:
    """An entry for each released name, under the module to import it from today."""
    if page != "docs/api":
        return
    modules: dict[str, dict[str, object]] = defaultdict(dict)
    for line in Path(app.srcdir, "tests", "released_names.txt").read_text(encoding="utf-8").splitlines():
        module, _, name = line.partition("(")[0].rpartition(".")
        if module.islower():  # not a class, whose methods come with it
            homes = evlab.released.MOVED.get(f"{module}:{name}") or evlab.released.MOVED.get(module, [module])
            home = next(home for home in homes if hasattr(import_module(home), name))
            modules[home][name] = getattr(import_module(home), name)
    text = []
    for module, members in sorted(modules.items()):
        text += [f"## `{module}`", "```{eval-rst}", f".. automodule:: {module}"]
        for name, member in members.items():
            if inspect.isclass(member):
                text.append(f".. autoclass:: {name}\n   :members:" + _fields(member))
            elif callable(member) and not hasattr(member, "__origin__"):
                text.append(f".. autofunction:: {name}")
            else:
                text.append(f".. data:: {name}" + f"\n   :value: {member!r}" * isinstance(member, int | str | tuple))
        text.append("```")
    source[0] = source[0].replace("<!-- entries -->", "\n\n".join(text))


def _fields(kind: type) -> str:
    """A class's fields that have a description or a comment beside them, which is where shapes and units are."""
    notes = dict(re.findall(r"^    ([a-z]\w*): .*?  # (?!type:)(.*)", inspect.getsource(kind), re.MULTILINE))
    notes |= {name: field.description for name, field in getattr(kind, "model_fields", {}).items()}
    escaped = {name: re.sub(r"([*|]|_\b)", r"\\\1", note) for name, note in notes.items() if note}
    return "\n   :exclude-members: model_config\n\n" + "".join(
        f"   - `{key}`: {note}\n" for key, note in escaped.items()
    )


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
    app.add_lexer("csv", TextLexer)
    app.connect("html-page-context", _link_slides)
    app.connect("build-finished", _add_slides)
    app.connect("source-read", _add_contents)
    app.connect("source-read", _add_api)
    app.connect("build-finished", _add_index)
