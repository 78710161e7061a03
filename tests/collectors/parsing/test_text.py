import codecs

import pytest
from hypothesis import given
from hypothesis import strategies as st

from vrqoe.collectors.errors import InputError
from vrqoe.collectors.parsing import text
from vrqoe.collectors.parsing.text import TextDecoder, read_text

CLEAN = 'name = "Café – 5 €"\nsize = 2\n'
UNICODE = ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]


def read(tmp_path, data):
    (tmp_path / "file").write_bytes(data)
    return read_text(tmp_path / "file")


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", [*UNICODE[:3], "utf-8-sig", "utf-16", "utf-32"])
def test_every_unicode_form_reads_as_the_clean_file(tmp_path, caplog, encoding, end):
    assert read(tmp_path, CLEAN.replace("\n", end).encode(encoding)) == CLEAN
    assert not caplog.text


@pytest.mark.parametrize(
    ("page", "name"), [("cp1252", "Café €"), ("cp1251", "Зал"), ("cp932", "表示")]
)
def test_a_code_page_is_read_and_named(tmp_path, caplog, monkeypatch, page, name):
    monkeypatch.setattr(text, "CODE_PAGE", page)
    assert read(tmp_path, f"first\r\n{name}\r\n".encode(page)) == f"first\n{name}\n"
    assert f"line 2 is not UTF-8, and is read in the code page {page}" in caplog.text
    assert name not in caplog.text  # the file may hold a secret


def test_a_stray_byte_leaves_the_other_letters_alone(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "CODE_PAGE", "cp1252")
    assert read(tmp_path, "Zoë ".encode() + b"Caf\xe9 " + "Zoë".encode()) == "Zoë Café Zoë"


@pytest.mark.parametrize(
    ("data", "advice"), [(b"PK\x03\x04...", "save it as CSV"), (b"\x1f\x8b\x08\0", "gzip")]
)
def test_what_is_not_text_is_named(tmp_path, data, advice):
    with pytest.raises(InputError, match=advice):
        read(tmp_path, data)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\.toml: No such file"):
        read_text(tmp_path / "absent.toml")


def test_a_bare_mark_is_an_empty_file(tmp_path):
    assert read(tmp_path, codecs.BOM_UTF8) == read(tmp_path, b"") == ""


@given(
    st.lists(st.text("aé表😀 ", min_size=1)),
    st.sampled_from(UNICODE),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.integers(1, 9),
)
def test_where_the_bytes_are_cut_makes_no_difference(lines, encoding, end, size):
    data, decoder = ("\ufeff" + end.join(lines)).encode(encoding), TextDecoder()
    pieces = [decoder.decode(data[at : at + size]) for at in range(0, len(data), size)]
    assert "".join(pieces) + decoder.decode(b"", final=True) == "\n".join(lines)
