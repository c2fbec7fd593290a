"""Fuzz the loader: damage gives a ValueError, never another error or another model."""

import json
import zipfile

import numpy as np
import pytest

from dowhy_sbcf import ShrinkageBCF, interpret
from dowhy_sbcf._storage import archive
from tests.make_saved_fixture import FOLDER, answers
from tests.marks import short_and_long, with_extended

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

STRAYS = [None, True, -1, 0, 2**70, 0.5, float("nan"), "", "text", [], [[]], {}, {"a": 1}]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.sbcf"


def load_or_none(path):
    try:
        return ShrinkageBCF.load(path)
    except ValueError as error:
        message = str(error)
    assert path.name in message
    return None


def members_of(name):
    with zipfile.ZipFile(FOLDER / name) as source:
        return {member: source.read(member) for member in source.namelist()}


def pack(path, members):
    """Write a zip whose own checksums are sound, as repacking a damaged folder does."""
    with zipfile.ZipFile(path, "w") as target:
        for member, data in members.items():
            target.writestr(member, bytes(data))


def places_in(value, place=()):
    if isinstance(value, (dict, list)):
        for key in value if isinstance(value, dict) else range(min(len(value), 3)):
            yield (*place, key)
            yield from places_in(value[key], (*place, key))


@pytest.mark.parametrize("version", range(1, archive.VERSION + 1))
@short_and_long("n_cases", 70, 200)
def test_damaged_bytes_are_refused_or_change_nothing(path, version, n_cases):
    source, rng = FOLDER / f"format_{version}.sbcf", np.random.default_rng(version)
    whole, expected, n_refused = source.read_bytes(), answers(ShrinkageBCF.load(source), ""), 0
    for case in range(n_cases):
        data = bytearray(whole)
        # Every other case hits the zip's directory, which no checksum covers.
        at = rng.integers(whole.index(b"PK\x01\x02") * (case % 2), len(data))
        if case % 5 == 0:
            data[at : at + rng.integers(40)] = rng.bytes(rng.integers(40))
        else:
            data[at] ^= 1 << int(rng.integers(8))
        path.write_bytes(data)
        model = load_or_none(path)
        n_refused += model is None
        assert model is None or answers(model, "") == expected
    assert n_refused > n_cases / 2


def test_the_digest_covers_every_member(path):
    members, rng = members_of("format_2.sbcf"), np.random.default_rng(0)
    for name, content in members.items():
        changed = bytearray(content)
        changed[-rng.integers(1, 9)] ^= 1
        pack(path, {**members, name: changed})
        assert load_or_none(path) is None, name
        pack(path, {other: data for other, data in members.items() if other != name})
        assert load_or_none(path) is None, name
    pack(path, members)
    assert load_or_none(path) is not None


@pytest.mark.parametrize("drop_digest", [False, True])
def test_a_new_file_cannot_pass_for_an_old_one(path, drop_digest):
    members = members_of("format_2.sbcf")
    members["model.json"] = members["model.json"].replace(b'"version": 2', b'"version": 1')
    if drop_digest:
        del members[archive.DIGEST]
    pack(path, members)
    assert load_or_none(path) is None


@pytest.mark.parametrize("suffix", with_extended(["", "_binary", "_dose"], ["_binary", "_dose"]))
@short_and_long("n_edits", 50, 150)
def test_an_edited_file_of_format_1_is_refused_or_usable(path, suffix, n_edits):
    """It has no digest, so only what no fit could have written can be told apart."""
    members, rng = members_of(f"format_1{suffix}.sbcf"), np.random.default_rng(0)
    places, n_refused = list(places_in(json.loads(members["model.json"]))), 0
    for _ in range(n_edits):
        document = parent = json.loads(members["model.json"])
        *route, last = places[rng.integers(len(places))]
        for step in route:
            parent = parent[step]
        if rng.random() < 0.2:
            del parent[last]
        else:
            parent[last] = STRAYS[rng.integers(len(STRAYS))]
        pack(path, {**members, "model.json": json.dumps(document).encode()})
        model = load_or_none(path)
        n_refused += model is None
        if model is not None:
            assert "overlap" in repr(interpret.diagnostics(model)).lower()
            model.save(path)
    assert n_refused > n_edits / 2
