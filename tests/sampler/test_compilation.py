"""The disk cache of compiled kernels."""

import os
import platform
import subprocess
import sys

import numpy as np
import pytest
from numba.core import caching

from dowhy_sbcf._sampler import jit
from dowhy_sbcf._sampler.compiler.random import addresses_of, generator_at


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


def test_kernels_draw_the_numbers_of_numpys_generator():
    @jit.entry
    def draw(addresses, out):
        rng = generator_at(addresses)
        out[0], out[1] = rng.random(), rng.standard_normal()
        out[2], out[3] = rng.standard_exponential(), rng.standard_gamma(3)

    rng, twin, found = np.random.default_rng(5), np.random.default_rng(5), np.zeros(4)
    draw(addresses_of(rng), found)
    expected = twin.random(), twin.standard_normal(), twin.standard_exponential()
    assert found.tolist() == [*expected, twin.standard_gamma(3)]


FIRST_FIT = """
import hashlib
from numba.core import event
from dowhy_sbcf import ShrinkageBCF, datasets
study = datasets.make_comparison(1500, random_state=0)
with event.install_recorder("numba:compile") as recorder:
    draws = ShrinkageBCF(random_state=0).fit(study.Y, study.T, X=study.X).effect_draws(study.X)
compiled = {each.data["dispatcher"].__name__ for _, each in recorder.buffer}
print(hashlib.sha256(draws.tobytes()).hexdigest(), *compiled)
"""


def first_fit(**settings):
    """A digest of its draws, and the functions that its own process compiled."""
    command = [sys.executable, "-W", "ignore", "-c", FIRST_FIT]
    digest, *compiled = subprocess.check_output(
        command, env=os.environ | settings, text=True
    ).split()
    return digest, set(compiled)


@pytest.mark.extended
def test_a_second_process_compiles_part_of_the_first_fit(tmp_path):
    digest, compiled = first_fit(NUMBA_CACHE_DIR=str(tmp_path))
    assert "update_groves" in compiled
    assert not compiled & set(jit.AHEAD)
    assert first_fit(NUMBA_CACHE_DIR=str(tmp_path)) == (digest, set())


@pytest.mark.extended
@pytest.mark.skipif(platform.machine() != "x86_64", reason="It names an x86 processor.")
def test_the_draws_do_not_depend_on_the_width_of_the_registers(tmp_path):
    narrow = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma"}
    assert first_fit(NUMBA_CACHE_DIR=str(tmp_path), **narrow)[0] == first_fit()[0]
