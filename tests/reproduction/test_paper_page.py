import pkgutil
import re
from pathlib import Path

import pytest

PAGE = Path(__file__).parents[2] / "docs" / "paper.md"
TEXT = PAGE.read_text(encoding="utf-8")


@pytest.mark.parametrize("name", sorted(set(re.findall(r"`(evlab\.[\w.]+)`", TEXT))))
def test_each_function_named_exists(name):
    assert callable(pkgutil.resolve_name(name))


def test_each_equation_has_code_and_a_lesson():
    rows = re.findall(r"^\| \((\d+)\) \|[^|]+\|[^|]*`evlab\.[^|]+\| \[\d\]", TEXT, re.M)
    assert rows == [str(number) for number in range(1, 16)]


def test_each_link_leads_to_a_file():
    lessons = dict(re.findall(r"^\[(\d)\]: (.*)", TEXT, re.M))
    assert set(re.findall(r"\[(\d)\](?!:)", TEXT)) == set(lessons)
    links = [*lessons.values(), *re.findall(r"\]\(([^#].*?)\)", TEXT)]
    assert [link for link in links if not (PAGE.parent / link).is_file()] == []
