import csv
import io
import json
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from evlab.errors import InputError
from evlab.readers.options import TableOptions
from evlab.readers.tables import cells as table_cells
from evlab.readers.tables import excel as table_excel
from evlab.readers.tables import read_table, read_text
from evlab.readers.tables.numbers import read_numbers

CLEAN = "site,hour,kwh\nNorth,0,1.5\nSouth,1,2.25\nEast,2,1234.5\n"
VALUES = [1.5, 2.25, 1234.5]
ROWS = [{"site": "a", "hour": hour, "kwh": kwh} for hour, kwh in enumerate(VALUES)]


@pytest.fixture
def read(tmp_path):
    def read(content, suits=bool, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, TableOptions(**options), suits)

    return read


def numbers(table, name="kwh"):
    return read_numbers(table, table.find(name, "column")).values.tolist()


def workbook(**sheets):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(stream)
    return stream.getvalue()


SAVED = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "cp1252": CLEAN.replace("North", "Tromsø").encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r"),
    "doubled carriage returns": CLEAN.replace("\n", "\r\r\n"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": 'site,hour,kwh\na,0,"1,5"\nb,1,"2,25"\nc,2,"1.234,5"',
    "sep line": "sep=|\n" + CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", "   "),
    "space after comma": CLEAN.replace(",", ", ").replace("1234.5", '"1,234.5"'),
    "grouped by spaces": CLEAN.replace("1234", "1\u202f234"),
    "grouped by apostrophes": CLEAN.replace("1234", "1'234"),
    "capitals": CLEAN.upper(),
    "title": "Charging report, March\nExported,2024-03-01\nRows,3\n\n" + CLEAN,
    "padded title": "Report,,\n,,\n" + CLEAN,
    "comment header": "# " + CLEAN,
    "units row": CLEAN.replace("kwh\n", "kwh\n,h,kWh\n"),
    "blank rows": CLEAN.replace("\n", "\n\n,,\n  \n"),
    "unnamed columns": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "separator after rows only": CLEAN.replace("5\n", "5,\n"),
    "total": CLEAN + "Total,,1238.25\n",
    "remarks": CLEAN + "\nSource: the meter\nGenerated,2024-03-01\n",
    "joined files": CLEAN.replace("East", "site,hour,kwh\nEast"),
    "line break in a cell": CLEAN.replace("North", '"North\ngate"'),
    "json": json.dumps(ROWS),
    "json lines": "\n".join(map(json.dumps, ROWS)),
    "json under keys": json.dumps({"meta": {"n": 3}, "result": {"items": ROWS}}),
    "json columns": json.dumps({"hour": [0, 1, 2], "kwh": VALUES}),
    "json by index": json.dumps({"hour": {"0": 0, "1": 1, "2": 2}, "kwh": dict(enumerate(VALUES))}),
    "json by row": json.dumps({f"id{n}": row for n, row in enumerate(ROWS)}),
    "json split": json.dumps({"columns": ["hour", "kwh"], "data": list(enumerate(VALUES))}),
    "json lists": json.dumps([["hour", "kwh"], *enumerate(VALUES)]),
    "json groups": json.dumps([{"station": 1, "rows": ROWS[:1]}, {"station": 2, "rows": ROWS[1:]}]),
    "workbook": workbook(About=[["Read me"], ["Text"]], Data=[["Report"], [], ["hour", "kwh"], *enumerate(VALUES)]),
}


@pytest.mark.parametrize("name", SAVED)
def test_a_file_as_people_save_it_reads_like_the_clean_one(read, name):
    table = read(SAVED[name], suits=lambda names: "kwh" in map(str.lower, names))
    assert numbers(table) == VALUES
    assert not table.overfull.any()


@pytest.mark.parametrize(
    ("name", "encoding"), [("충전시작시간", "cp949"), ("开始时间", "gbk"), ("開始日時", "cp932"), ("Время", "cp1251")]
)
def test_legacy_code_pages(read, name, encoding):
    assert read(f"{name},kwh\n1,2\n".encode(encoding)).names == [name, "kwh"]


def test_a_stated_encoding_is_used(read):
    assert read("Řád,kwh\n1,2\n".encode("cp1250"), encoding="cp1250").names[0] == "Řád"


def test_rows_keep_the_files_own_line(read):
    table = read('Title\n\nsite,hour,kwh\n"a\nb",0,1\n\nc,1\nd,2,3\n')
    assert [table.place(row) for row in range(3)] == ["line 4", "line 7", "line 8"]


def test_nested_fields_get_dotted_names(read):
    assert numbers(read(json.dumps([{"meter": {"kwh": 2}}, {"meter": {"kwh": 3}}])), "meter.kwh") == [2, 3]


@pytest.mark.parametrize("text", ["a;kwh\n1;1.234\n2;5.678\n", 'a,kwh\n1,"1,234"\n', "a,kwh\n1,1.102\n2,985\n"])
def test_a_mark_with_two_readings_names_the_setting(read, text):
    with pytest.raises(InputError, match=r'line 2: .* may mean .* decimal = "\." or ","'):
        numbers(read(text))


def test_the_mark_comes_from_the_setting_the_column_or_the_file(read):
    assert numbers(read("a;kwh\n1;1.234\n", decimal=",")) == [1234]
    assert numbers(read("a;kwh\n1;1.234\n", decimal=".")) == [1.234]
    assert numbers(read("a;kwh\n1;1.234\n2;0.5\n")) == [1.234, 0.5]
    assert numbers(read("a;kwh\n0,5;1.234\n")) == [1234]


def test_a_workbooks_own_numbers_never_gain_thousands(read):
    assert numbers(read(workbook(S=[["a", "kwh"], [1, 1.234], [2, "2,5"]]), decimal=",")) == [1.234, 2.5]


def test_text_in_a_workbook_may_have_thousands(read):
    with pytest.raises(InputError, match=r"row 2: .* may mean 7\.037 or 7037"):
        numbers(read(workbook(S=[["a", "kwh"], [0.5, "7.037"]])))


def test_garbled_names_point_to_the_encoding(read):
    with pytest.raises(InputError, match="look garbled, set encoding"):
        numbers(read("Řád,x\n1,2\n".encode("cp1250")), "Řád")


def test_an_unquoted_decimal_comma_is_refused(read):
    with pytest.raises(InputError, match="line 2: this row has more fields"):
        read("hour,kwh\n0,1,5\n1,2,25\n").refuse_overfull()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no rows of data"),
        ("site,hour,kwh\n", "no rows of data"),
        (CLEAN.replace("South", '"South'), "line 3: a quote opens"),
        ('[{"a": 1},\n{"a": ', "line 2: this is not valid JSON"),
        ("[" * 100_000, "nested too deeply"),
        (b"PK\x03\x04broken", "not a workbook"),
        (b"\x80\x04pickled", "not CSV, Excel or JSON"),
        (bytes(range(256)), "not a text file"),
        ("<html><body>Sign in</body></html>", "web page"),
        (workbook(A=[["kwh"], [1]], B=[["kwh"], [2]]), 'sheet = "A"'),
    ],
    ids=range(10),
)
def test_files_that_cannot_be_read_say_why(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_a_sheet_can_be_chosen(read):
    assert numbers(read(workbook(A=[["kwh"], [1]], B=[["kwh"], [2]]), sheet="b")) == [2]


def test_a_formula_is_not_worked_out(read):
    assert np.isnan(numbers(read(workbook(S=[["hour", "kwh"], [0, 1], [1, "=1+1"]])))[1])


def test_size_limits(read, tmp_path, monkeypatch):
    (tmp_path / "big").write_bytes(b"0" * 2_000_000)
    with pytest.raises(InputError, match="2 MB; the limit is 1 MB"):
        read_text(tmp_path / "big", limit_mb=1)
    with pytest.raises(InputError, match="folder"):
        read_text(tmp_path)

    book, stream = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"] = book.active["ZZ100000"] = 1
    book.save(stream)
    with pytest.raises(InputError, match="column ZZ and row 100,000"):
        read(stream.getvalue())

    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", " " * 3_000_000)
    monkeypatch.setattr(table_excel, "MAX_UNZIPPED_MB", 1)
    with pytest.raises(InputError, match="unpacks to 3 MB"):
        read(stream.getvalue())

    monkeypatch.setattr(table_cells, "MAX_ROWS", 2)
    for content in (CLEAN, json.dumps(ROWS)):
        with pytest.raises(InputError, match="3 rows; the limit is 2"):
            read(content)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    st.lists(st.tuples(st.text('ab ,;"é', max_size=6), st.integers(-(10**8), 10**8)), min_size=1, max_size=8),
    st.sampled_from(",;\t|"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.booleans(),
)
def test_whatever_the_csv_module_writes_comes_back(tmp_path_factory, rows, separator, encoding, european):
    stream = io.StringIO()
    marks = str.maketrans(",.", ".,") if european else {}
    body = [("x" + note, n, f"{cents / 100:,.2f}".translate(marks)) for n, (note, cents) in enumerate(rows)]
    csv.writer(stream, delimiter=separator).writerows([("note", "n", "kwh"), *body])
    path = tmp_path_factory.mktemp("csv") / "t.csv"
    path.write_bytes(stream.getvalue().encode(encoding))
    assert numbers(read_table(path)) == [cents / 100 for _, cents in rows]
