"""Fill in the templates of the reports and of the starter study."""

import base64
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined


def render(template: str, filters: Mapping[str, Callable[..., Any]], /, **values: Any) -> str:
    """The text of a file in `templates/`. In an HTML page every value is escaped, so a user's text stays text."""
    html = template.endswith(".html")
    pages = Environment(
        loader=FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=html,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=html,
        keep_trailing_newline=not html,
    )
    pages.filters |= {"base64": lambda data: base64.b64encode(data).decode(), **filters}
    return pages.get_template(template).render(values)
