import gzip
import random

import pytest

from wcfs_sim._errors import InputError
from wcfs_sim._inputs import text
from wcfs_sim._inputs.text import read_text

pytestmark = pytest.mark.filterwarnings("error")

TEXT = 'name = "Zoë"\nservers = 4\n'


@pytest.fixture
def read(tmp_path):
    def read(data, **options):
        path = tmp_path / "file"
        path.write_bytes(data)
        return read_text(path, **options)

    return read


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_unicode_is_recognised(read, mark, encoding, pack):
    assert read(pack((mark + TEXT).encode(encoding))) == TEXT


@pytest.mark.parametrize("end", ["\r\n", "\r", "\r\r\n"])
def test_line_ends(read, end):
    assert read(TEXT.replace("\n", end).encode()) == TEXT


@pytest.mark.parametrize("block", [1, 2, 3, 5])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_block_may_end_anywhere(read, monkeypatch, block, encoding):
    monkeypatch.setattr(text, "BLOCK", block)
    assert read("é\r\nb\r\r\nc\r\r\rd\r".encode(encoding)) == "é\nb\nc\n\n\nd\n"


def test_an_assumed_code_page_is_announced(read):
    with pytest.warns(UserWarning, match="line 3: not UTF-8, so read as Windows-1252"):
        assert read(TEXT.encode() + "5 €".encode("cp1252")) == TEXT + "5 €"


def test_a_named_code_page_is_used_unless_the_file_is_marked(read):
    assert read("имя".encode("cp1251"), encoding="cp1251") == "имя"
    assert read("имя".encode("utf-16"), encoding="cp1251") == "имя"


def test_an_empty_file_is_empty_text(read):
    assert read(b"") == ""


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (gzip.compress(TEXT.encode())[:-9], {}, "gzip data is damaged"),
        (b"\x1f\x8bjunk and more junk", {}, "gzip data is damaged"),
        (random.Random(0).randbytes(5000), {}, "binary data"),
        (bytes(100), {}, "binary data"),
        (b"PK\x03\x04", {}, "spreadsheet"),
        (TEXT.encode("utf-16")[:-1], {}, "not valid utf-16"),
        (b"x", {"encoding": "klingon"}, "unknown encoding"),
        (b"x" * 101, {"limit": 100}, "limit of 100 bytes"),
        (gzip.compress(b"x" * 101), {"limit": 100}, "limit of 100 bytes"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(read, data, options, message):
    with pytest.raises(InputError, match=message):
        read(data, **options)


def test_paths_that_are_not_files(tmp_path):
    with pytest.raises(InputError, match="absent: cannot be read: No such file"):
        read_text(tmp_path / "absent")
    with pytest.raises(InputError, match="it is a directory"):
        read_text(tmp_path)
