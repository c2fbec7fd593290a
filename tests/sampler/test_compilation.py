"""The disk cache of compiled kernels."""

import numpy as np
import pytest
from numba.core import caching

from dowhy_sbcf._sampler import jit


def make_entry():
    def double(values):
        values[0] *= 2

    return jit.entry(double)


@pytest.fixture
def announcements(monkeypatch, tmp_path, capsys):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))

    def call():
        monkeypatch.setattr(jit._on_miss, "announced", False)
        values = np.ones(1)
        make_entry()(values)
        assert values[0] == 2
        return capsys.readouterr().err.count("compiling")

    return call


def test_compilation_is_announced_and_happens_once(announcements):
    assert [announcements(), announcements()] == [1, 0]


def test_a_change_to_any_kernel_compiles_again(announcements, monkeypatch):
    announcements()
    monkeypatch.setattr(jit, "_SOURCE_DIGEST", "edited")
    assert announcements() == 1


def test_the_digest_covers_subfolders_and_files_without_kernels(tmp_path):
    constants = tmp_path / "trees" / "deeper" / "constants.py"
    constants.parent.mkdir(parents=True)
    constants.write_text("LIMIT = 1")
    before = jit.digest_of_folder(tmp_path)
    constants.write_text("LIMIT = 2")
    assert jit.digest_of_folder(tmp_path) != before


def test_kernels_run_where_nothing_is_writable(announcements, monkeypatch):
    def refuse(_):
        raise PermissionError

    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", refuse)
    assert [announcements(), announcements()] == [1, 1]


def test_disabled_compilation_says_what_to_do(monkeypatch):
    monkeypatch.setattr("numba.config.DISABLE_JIT", True)
    with pytest.raises(RuntimeError, match="Unset NUMBA_DISABLE_JIT"):
        make_entry()(np.ones(1))
