"""Short files with a few odd names, which are the hardest to tell the encoding of."""

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from topologies.errors import InputError
from topologies.text import read_text, tidy

NAMES = {
    "cp1252": ["Genève", "São Paulo", "Tromsø", "A Coruña", "Forlì", "ÅÉÎÕÜ"],
    "cp1250": ["Łódź", "Plzeň", "Győr", "Piešťany"],
    "cp1251": ["Москва", "Київ"],
    "cp1253": ["Αθήνα"],
    "cp1254": ["İzmir", "Eskişehir"],
    "cp1257": ["Rīga", "Šiauliai"],
    "cp932": ["東京", "さいたま"],
    "cp936": ["广州", "沈阳"],
    "cp949": ["서울"],
}
UNICODE = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]


@pytest.mark.parametrize("page", NAMES)
@pytest.mark.parametrize("end", ["", "\n"], ids=["one length", "the other"])
def test_names_survive_unicode_silently_and_their_code_page_with_a_note(tmp_path, page, end):
    path = tmp_path / "requests.csv"
    for name in NAMES[page]:
        text = f"src,dst,bw\n{name},a,1{end}"
        for encoding in (*UNICODE, page):
            path.write_bytes(text.encode(encoding))
            notes = []
            assert read_text(path, expected=NAMES[page], note=notes.append) == text, encoding
            assert [page in note for note in notes] == ([True] if encoding == page else [])


@given(st.text(st.characters(codec="utf-8", exclude_characters="\0\x1a\ufeff")))
@example("ÀÉÎõü,ЖaЖbЖ")
@example("# coding: cp1252\né")
def test_valid_utf8_is_never_taken_for_anything_else(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "any.txt"
    path.write_bytes(f"a{text}".encode())
    assert read_text(path, "cp1251", note=pytest.fail) == tidy(f"a{text}")


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_one_accent_at_the_end_of_a_long_file_is_read(tmp_path, encoding):
    text = "a,b,1\n" * 100_000 + "Genève,b,1\n"
    (tmp_path / "long.csv").write_bytes(text.encode(encoding))
    assert read_text(tmp_path / "long.csv") == text


def test_a_byte_that_the_guessed_code_page_lacks_is_refused_with_its_line(tmp_path):
    (tmp_path / "net.csv").write_bytes("a,b\nPiešťany,b\n".encode("cp1250"))
    with pytest.raises(InputError, match="line 2 is not valid cp1252; save the file as UTF-8"):
        read_text(tmp_path / "net.csv")
