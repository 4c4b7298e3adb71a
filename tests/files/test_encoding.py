import pytest

from bpr_cli.core.errors import InputError
from bpr_cli.files.access import read_text

TEXT = "Größe: 1 µm\nn: 2\n"


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode(tmp_path, encoding, mark, ending):
    (tmp_path / "a").write_bytes((mark + TEXT.replace("\n", ending)).encode(encoding))
    assert read_text(tmp_path / "a", 1000) == TEXT


def test_windows_code_page_at_the_size_limit(tmp_path):
    (tmp_path / "a").write_bytes(TEXT.encode("cp1252"))
    assert read_text(tmp_path / "a", len(TEXT)) == TEXT


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (bytes(range(64)), "binary"),
        (b"1,2\n\0\0\0\0", "binary"),
        (TEXT.encode("utf-16")[:-1], "cut off"),
        (b"1" * 101, "limit of 100 bytes"),
    ],
)
def test_refused_content(tmp_path, content, cause):
    (tmp_path / "a").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_text(tmp_path / "a", 100)


@pytest.mark.parametrize(
    ("name", "cause"), [("absent", "no such file"), (".", "folder"), ("x" * 300, "cannot be read")]
)
def test_refused_paths(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        read_text(tmp_path / name, 100)
