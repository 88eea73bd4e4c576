import gzip
import io
import sys

import pytest
import zstandard

from mme.errors import InvalidInputError
from mme.formats.text import open_text

LONG = "".join(f"{number},Zürich €\n" for number in range(20_000))
PACKERS = [gzip.compress, zstandard.ZstdCompressor(write_checksum=True).compress]


def read(path, *args, **options):
    with open_text(path, *args, **options) as text:
        return text.read()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("pack", [bytes, *PACKERS])
def test_a_long_file_is_the_same_text_however_it_is_stored(write, encoding, pack):
    assert read(write(pack(LONG.replace("\n", "\r\n").encode(encoding)))) == LONG


@pytest.mark.parametrize("pack", PACKERS)
def test_joined_files_are_read_to_the_end(write, pack):
    assert read(write(pack(b"a\n") + pack(b"") + pack(b"b\n") + bytes(3000))) == "a\nb\n"


@pytest.mark.parametrize("pack", PACKERS)
@pytest.mark.parametrize("keep", [5, 2000, -1])
def test_a_cut_file_is_never_taken_for_a_whole_one(write, pack, keep):
    with pytest.raises(InvalidInputError, match=r"input: the \w+ data is cut short"):
        read(write(pack(LONG.encode())[:keep]))


@pytest.mark.parametrize("pack", PACKERS)
def test_a_wrong_checksum_is_noticed(write, pack):
    packed = pack(LONG.encode())
    with pytest.raises(InvalidInputError, match="is corrupt"):
        read(write(packed[:-1] + bytes([packed[-1] ^ 1])))


def test_standard_input_may_be_packed_and_stays_open(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress("é\r".encode()))))
    assert read("-") == "é\n"
    assert not sys.stdin.closed


def test_windows_1252_is_found_however_late_and_is_reported(write):
    notes, text = [], "x\n" * 100_000 + "café\n"
    assert read(write(text.encode("cp1252")), note=notes.append) == text
    assert notes == ["not UTF-8, so read as Windows-1252 (--encoding names another)"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("é\n".encode() + b"\xe9\n", "line 2: byte 0xe9 is not valid UTF-8"),
        (b"\xe9\n" + "é\n".encode(), "line 2: neither UTF-8 nor Windows-1252; give --encoding"),
        ("a\nМосква\n".encode("cp1251"), "line 2: neither UTF-8 nor Windows-1252"),
        ("a\n".encode("utf-16")[:-1], "is not valid utf-16"),
        (b"id,lat\n1,2\n3,\x004\n", "line 3: a zero byte"),
        (b"PK\x03\x04rest", "the zip archive cannot be read"),
    ],
)
def test_what_cannot_be_decoded_is_named(write, content, cause):
    with pytest.raises(InvalidInputError, match=cause):
        read(write(content))


def test_a_mark_counts_before_the_option_and_the_option_before_a_declaration(write):
    xml = '<?xml version="1.0" encoding="koi8-r"?>Москва'
    assert read(write(xml.encode("utf-16")), "cp1251") == xml
    assert read(write(xml.encode("cp1251")), "cp1251") == xml
    assert read(write(xml.encode("koi8-r"))) == xml
