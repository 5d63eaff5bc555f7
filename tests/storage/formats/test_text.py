"""From bytes to text, in the encodings that users' systems save."""

import codecs
import gzip
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from phyloweave.storage.formats.text import decode, is_binary

WIDE = ["utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be"]
RUSSIAN = ["Бурый медведь", "Сосна обыкновенная", "Лисица", "Байкальский омуль"]


def files_with(*names):
    """An alignment, a tiny one, a tree, a table and one line of a table."""
    taxa = [*names, "Homo_sapiens", "Mus_musculus", "Bos_taurus"]
    bases = random.Random(1)
    return [
        "".join(f">{name}\n{''.join(bases.choices('ACGT-', k=300))}\n" for name in taxa),
        "".join(f">{name}\nACGT\n" for name in names),
        "(" + ",".join(f"'{name}':0.125" for name in taxa) + ");\n",
        "sample,species\n" + "".join(f"S{i},{name}\n" for i, name in enumerate(taxa)),
        f"taxon_1\t{names[0]}\n",
    ]


@pytest.mark.parametrize(
    "text",
    [
        *("", "A", "-" * 5000, "(((,),),);", "0.1 " * 500, "+/v8 +AGE-", "a\x7fb\n" * 9, "é"),
        *("ID3,Müller\n", "# coding: cp1251\nBétula", ">a\x01b\n" + "ACGT" * 99),
        ">a\n" + "ACGT" * 100_000 + "\n>Müller\n",
        *files_with("Волк", "大熊猫"),
    ],
    ids=lambda text: ascii(text[:20]),
)
def test_utf8_is_never_a_guess(text):
    assert decode(text.encode()) == decode(text.encode("utf-8-sig")) == (text, False)


@given(st.text(st.characters(codec="utf-8", exclude_characters="\0\r\x1a\xa0\u200b\ufeff")))
def test_any_utf8_is_read_as_such(text):
    assert decode(text.encode()) == (text, False)


@pytest.mark.parametrize("encoding", WIDE)
def test_wide_encodings_with_and_without_marks(encoding):
    for text in (*files_with("Acer"), *files_with("Müller", "Волк")):
        assert decode(text.encode(encoding)) == (text, False)


@pytest.mark.parametrize(
    "names", ["Bétula", "Linné", "España", "Müller Südtirol", "Tromsø", "Århus Umeå", "Perú café"]
)
def test_a_few_western_accents(names):
    for text in files_with(*names.split()):
        assert decode(text.encode("cp1252")) == (text, True)


def test_a_western_accent_in_odd_places():
    for text in (">a\n" + "ACGT" * 100_000 + "\n>Müller\n", "S1,Linné", "S1,Bétula\x81\n"):
        assert decode(text.encode("latin-1")) == (text, True)
    assert decode(codecs.BOM_UTF8 + b">a\nAC\n>B\xe9tula\nAC\n") == (">a\nAC\n>Bétula\nAC\n", True)


def test_cyrillic_names():
    for text in files_with(*RUSSIAN):
        assert decode(text.encode("cp1251")) == (text, True)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-le", "utf-16-be"])
def test_a_start_that_is_cut_in_a_character(encoding):
    for text in files_with("Müller"):
        assert decode(f"{text}🌳".encode(encoding)[:-2])[0].startswith(text)


def test_line_ends_and_marks():
    assert decode("\ufeffa\r\nb\r\r\n\ufeffc\xa0d\u200b\r\x1a".encode()) == ("a\nb\nc d\n", False)


@pytest.mark.parametrize(
    "data",
    [
        random.Random(1).randbytes(5000),
        gzip.compress(b"ACGT" * 1000, mtime=0),
        b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(100),
        b"\0\0\0\1Bud1" + bytes(1000),
        bytes(1000),
    ],
    ids=["noise", "gzip", "PNG", "DS_Store", "zeros"],
)
def test_binary_files_are_recognised(data):
    assert is_binary(decode(data)[0])
