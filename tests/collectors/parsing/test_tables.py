import csv
import io

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vrqoe.collectors.errors import InputError
from vrqoe.collectors.parsing.tables import read_table

EXPECTED = [
    {"content": "park", "bitrate_kbps": "1200.5", "mos": "3.25"},
    {"content": "sea", "bitrate_kbps": "800", "mos": "2.5"},
]
SAVED = {
    "clean": "content,bitrate_kbps,mos\npark,1200.5,3.25\nsea,800,2.5",
    "semicolons": "content;bitrate_kbps;mos\r\npark;1200,5;3,25\r\nsea;800;2,5\r\n",
    "tabs": "content\tbitrate_kbps\tmos\npark\t1200,5\t3,25\nsea\t800\t2,5\n",
    "stated separator": "sep=:\ncontent:bitrate_kbps:mos\npark:1200.5:3.25\nsea:800:2.5\n",
    "words": " Content , Bitrate (kbps),MOS \npark , 1200.5, 3.25\nsea,800,2.5\n",
    "quotes": '"content","bitrate_kbps","mos"\n"park", "1200,5" ,"3,25"\n"sea","800","2,5"\n',
    "title": "MOS, by content\n\ncontent,bitrate_kbps,mos\npark,1200.5,3.25\nsea,800,2.5\n",
    "empty rows": "content,bitrate_kbps,mos,\n\npark,1200.5,3.25,\n  \nsea,800,2.5\n,,,\n",
    "thousands": 'content,bitrate_kbps,mos\npark,"1,200.5",3.25\nsea,800,2.5\n',
    "thousands points": "content;bitrate_kbps;mos\npark;1.200,5;3,25\nsea;800;2,5\n",
    "thousands spaces": "content;bitrate_kbps;mos\npark;1\xa0200,5;3,25\nsea;800;2,5\n",
    "joined": "content,bitrate_kbps,mos\npark,1200.5,3.25\nContent,bitrate_kbps,MOS\nsea,800,2.5",
    "totals": "content,bitrate_kbps,mos\npark,1200.5,3.25\nsea,800,2.5\nTotal,2000.5,5.75\n",
}


def read(folder, text, required=("content", "mos"), encoding="utf-8"):
    (folder / "table.csv").write_bytes(text.encode(encoding))
    return read_table(folder / "table.csv", required)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("form", SAVED)
def test_a_saved_table_reads_as_the_clean_one(tmp_path, form, encoding):
    assert [row.cells for row in read(tmp_path, SAVED[form], encoding=encoding)] == EXPECTED


def test_a_row_has_the_line_that_it_begins_on(tmp_path):
    rows = read(tmp_path, 'Title\ncontent,mos\n\n"two\nlines",1\nshort\n')
    assert rows == [
        (4, {"content": "two\nlines", "mos": "1"}),
        (6, {"content": "short", "mos": ""}),
    ]


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("content;mos\na;3,125", "3.125"),
        ("content;mos\na;3.125", "3.125"),
        ("content\tmos\na\t3,125\nb\t2,5", "3.125"),
        ('content,mos\na,"3,125"\nb,2.5', "3125"),
        ("content;mos\na;3.125\nb;1.000,5", "3125"),
        ("content,mos\na,10.100.200.100", "10.100.200.100"),
    ],
)
def test_three_digits_after_a_mark_follow_the_rest_of_the_file(tmp_path, text, value):
    assert read(tmp_path, text)[0].cells["mos"] == value


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("content\tmos\na\t3,125", "line 2: mos: '3,125' could be 3.125 or 3125"),
        ("content;mos\na;2,5\nb;3.125", "line 3: mos: '3.125' could be"),
        ("content,mos\na,3,5", "line 2: the header has 2 cells, and this row 3; a comma"),
        ('content,mos\n"a,3\nb,4\n', "line 2: a quote is not closed"),
        ('content,mos\n"a,3\n"b",4\n', "line 2: a quote is not closed"),
        ("content,mos_1\na,3", "line 1: no column 'mos' among content, mos_1; should .* 'mos_1'"),
        ("content,mos,MOS\na,3,4", "two columns are named 'mos'"),
        ("", "no header row"),
    ],
)
def test_an_unclear_table_is_refused_with_the_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


CELLS = st.text('xé ,;"\t\n', max_size=8).map(lambda text: f"<{text}>")


@given(st.lists(st.tuples(CELLS, CELLS, CELLS), max_size=5), st.sampled_from(",;\t"))
def test_what_the_csv_module_writes_is_read_back(tmp_path_factory, rows, separator):
    written = io.StringIO()
    csv.writer(written, delimiter=separator).writerows([("a", "b", "c"), *rows])
    found = read(tmp_path_factory.getbasetemp(), written.getvalue(), required=("a", "b"))
    assert [tuple(row.cells.values()) for row in found] == rows


def test_a_header_is_found_with_no_required_column_and_an_unnamed_index(tmp_path):
    rows = read(tmp_path, "Title,,\n,content,mos\n0,park,3\n", required=())
    assert rows == [(3, {"content": "park", "mos": "3"})]


def test_names_that_look_alike_are_alike(tmp_path):
    rows = read(tmp_path, "content,mos\nCafe\u0301\xa0park\u200b,3\n")
    assert rows[0].cells["content"] == "Caf\xe9 park"


def test_a_workbook_gives_its_first_sheet_that_has_the_columns(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "ratings.xlsx"
    book.active.append(["About", "these ratings"])
    sheet = book.create_sheet()
    for row in ["Content", "Bitrate (kbps)", "MOS"], ["park", 1200.5, 3.25], ["sea", 800, 2.5]:
        sheet.append(row)
    book.save(path)
    assert [row.cells for row in read_table(path, ("content", "mos"))] == EXPECTED
    with pytest.raises(InputError, match="no column 'viewers'"):
        read_table(path, ("viewers",))
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(InputError, match=r"ratings\.xlsx: not a workbook"):
        read_table(path, ())
