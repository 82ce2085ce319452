"""Saving over a file."""

import os
import sys

import pytest

from pmodels.core.files import write_atomically


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such modes")
@pytest.mark.parametrize("mode", [0o600, 0o664, 0o444])
def test_a_replaced_file_keeps_its_mode_and_a_new_one_gets_the_usual(tmp_path, mode):
    path, plain = tmp_path / "fit.nc", tmp_path / "plain"
    write_atomically(path, b"old")
    plain.touch()
    assert path.stat().st_mode == plain.stat().st_mode
    os.utime(path, (0, 0))
    path.chmod(mode)
    write_atomically(path, b"new")
    assert (path.read_bytes(), path.stat().st_mode & 0o777) == (b"new", mode)
    assert path.stat().st_mtime > 0
