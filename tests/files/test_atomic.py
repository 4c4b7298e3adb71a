import os
from concurrent.futures import ThreadPoolExecutor

import pytest

from bpr_cli.files.writing import write_atomic


def test_text_is_utf8_and_permissions_follow_the_umask(tmp_path):
    previous = os.umask(0o027)
    try:
        write_atomic(tmp_path / "a", "τ\n")
    finally:
        os.umask(previous)
    assert (tmp_path / "a").read_bytes() == "τ\n".encode()
    assert (tmp_path / "a").stat().st_mode & 0o777 == 0o640


@pytest.mark.parametrize("failure", [KeyboardInterrupt, OSError])
def test_a_failure_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch, failure):
    def fail(_):
        raise failure

    write_atomic(tmp_path / "a", b"old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(failure):
        write_atomic(tmp_path / "a", b"new")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


def test_writers_at_once_leave_one_whole_file(tmp_path):
    contents = [bytes([n]) * 100_000 for n in range(8)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda data: write_atomic(tmp_path / "a", data), contents))
    (only,) = tmp_path.iterdir()
    assert only.read_bytes() in contents
