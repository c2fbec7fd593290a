"""The file format: a zip of one JSON document and plain ``.npy`` arrays.

``model.json`` holds the format's name and version, the state with null in place of each array,
and the list of those places. The array for the i-th place is the member ``i.npy``. From
format 2 on, ``sha256.txt`` holds the digest of those members, one after the other.
"""

import hashlib
import io
import json
import math
import os
import shutil
import uuid
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

FORMAT = "dowhy-sbcf"
VERSION = 3
DOCUMENT = "model.json"
DIGEST = "sha256.txt"
MAX_BYTES = 2**32  # unpacked; hundreds of times the size of a default fit
MAX_DOCUMENT_BYTES = 2**28
NUMERIC_KINDS = "biuf"

Place = list[str | int]


def write_archive(path: str | os.PathLike[str], state: dict[str, Any]) -> None:
    """Write a state of JSON values and numeric arrays. The file appears whole or not at all."""
    arrays: list[tuple[Place, np.ndarray]] = []
    skeleton = _take_arrays(state, [], arrays)
    places = [place for place, _ in arrays]
    document = {"format": FORMAT, "version": VERSION, "state": skeleton, "arrays": places}
    with _replacing(Path(path)) as file, zipfile.ZipFile(file, "w") as archive:
        text = json.dumps(document).encode()
        archive.writestr(_member(DOCUMENT), text)
        digest = hashlib.sha256(text)
        for number, (_, array) in enumerate(arrays):
            content = io.BytesIO()
            np.lib.format.write_array(
                content, np.require(array, None, "C"), version=(1, 0), allow_pickle=False
            )
            archive.writestr(_member(f"{number}.npy"), content.getbuffer())
            digest.update(content.getbuffer())
        archive.writestr(_member(DIGEST), digest.hexdigest())
        if _is_too_large(archive):
            raise ValueError("The model is too large to save: keep fewer draws or trees.")


def read_archive(path: str | os.PathLike[str]) -> tuple[int, dict[str, Any]]:
    """Return a file's format and its state, or raise a ValueError that says why not."""
    with open(path, "rb") as file:
        with reporting_damage(path):
            archive = zipfile.ZipFile(file)
            document = _read_document(archive)
        if document["version"] > VERSION:
            raise ValueError(
                f"{os.fspath(path)!r} has format {document['version']}, but this version of "
                f"dowhy-sbcf reads formats up to {VERSION}. Upgrade dowhy-sbcf to load it."
            )
        with reporting_damage(path):
            names = [f"{number}.npy" for number in range(len(document["arrays"]))]
            if document["version"] > 1 or DIGEST in archive.namelist():
                _check_digest(archive, [DOCUMENT, *names])
            for name, place in zip(names, document["arrays"], strict=True):
                _put(document["state"], place, _read_array(archive, name))
            return document["version"], document["state"]


@contextmanager
def reporting_damage(path: str | os.PathLike[str]) -> Iterator[None]:
    """Turn any failure to make sense of a file into one ValueError that names it."""
    try:
        yield
    except MemoryError:  # sizes are checked before anything is allocated, so this is the machine
        raise
    except Exception as error:  # the readers of zip, JSON and .npy raise a dozen kinds
        reason = f"{error} is missing" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise ValueError(
            f"Cannot load {os.fspath(path)!r}: it is truncated, damaged, or not a file written "
            f"by ShrinkageBCF.save ({reason})."
        ) from error


@contextmanager
def _replacing(path: Path) -> Iterator[IO[bytes]]:
    """Open a new file that takes the place of ``path`` once it is safely on disk."""
    target = path.resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot save to {str(path)!r}: its folder does not exist.")
    if target.exists() and not target.is_file():
        raise ValueError(f"Cannot save to {str(path)!r}: it exists and is not a regular file.")
    temporary = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with open(temporary, "xb") as file:
            if target.exists():
                shutil.copymode(target, temporary)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)


def _member(name: str) -> zipfile.ZipInfo:
    member = zipfile.ZipInfo(name)  # undated, so that one model always gives the same bytes
    member.compress_type = zipfile.ZIP_DEFLATED
    return member


def _take_arrays(value: Any, place: Place, arrays: list[tuple[Place, np.ndarray]]) -> Any:
    """Return ``value`` as JSON values, and move its arrays to ``arrays``."""
    if isinstance(value, np.ndarray):
        if value.dtype.kind not in NUMERIC_KINDS:
            raise TypeError(f"Only numeric arrays can be saved, but {place} is {value.dtype}.")
        arrays.append((place, value))
        return None
    if isinstance(value, dict):
        return {key: _take_arrays(item, [*place, key], arrays) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [_take_arrays(item, [*place, i], arrays) for i, item in enumerate(value)]
    return value.item() if isinstance(value, np.generic) else value


def _put(state: Any, place: Place, array: np.ndarray) -> None:
    *route, last = place
    for step in route:
        state = state[step]
    state[last] = array


def _is_too_large(archive: zipfile.ZipFile) -> bool:
    total = sum(member.file_size for member in archive.infolist())
    return total > MAX_BYTES or archive.getinfo(DOCUMENT).file_size > MAX_DOCUMENT_BYTES


def _read_document(archive: zipfile.ZipFile) -> dict[str, Any]:
    if DOCUMENT not in archive.namelist():
        raise ValueError(f"it holds no {DOCUMENT}")
    if _is_too_large(archive):
        raise ValueError("it would unpack to more than any saved model")
    methods = {member.compress_type for member in archive.infolist()}
    if not methods <= {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}:
        raise ValueError("it uses another kind of compression")
    with archive.open(DOCUMENT) as member:
        document = json.loads(member.read(archive.getinfo(DOCUMENT).file_size))
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError(f"its {DOCUMENT} belongs to another program")
    if type(document["version"]) is not int or document["version"] < 1:
        raise ValueError("it has no valid format number")
    return document


def _check_digest(archive: zipfile.ZipFile, names: list[str]) -> None:
    if missing := {*names, DIGEST}.difference(archive.namelist()):
        raise KeyError(min(missing))
    digest = hashlib.sha256()
    for name in names:
        with archive.open(name) as member:
            while chunk := member.read(2**20):
                digest.update(chunk)
    with archive.open(DIGEST) as member:
        if member.read(100) != digest.hexdigest().encode():
            raise ValueError("its content does not match its digest")


def _read_array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    with archive.open(name) as member:
        # Check the header first: NumPy would allocate whatever it claims.
        np.lib.format.read_magic(member)
        shape, _, dtype = np.lib.format.read_array_header_1_0(member)
        if dtype.kind not in NUMERIC_KINDS:
            raise ValueError(f"{name} is not an array of numbers")
        if math.prod(shape) * dtype.itemsize != archive.getinfo(name).file_size - member.tell():
            raise ValueError(f"{name} does not have the size that it claims")
        member.seek(0)
        array = np.lib.format.read_array(member, allow_pickle=False)
    return array.astype(dtype.newbyteorder("="), order="C", copy=False)
