"""The file format: a zip of one JSON document and plain ``.npy`` arrays.

``model.json`` holds the format's name and version, the state with null in place of each array,
and the list of those places. The array for the i-th place is the member ``i.npy``.
"""

from __future__ import annotations

import json
import math
import os
import shutil
import uuid
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

FORMAT = "dowhy-sbcf"
VERSION = 1
DOCUMENT = "model.json"
MAX_BYTES = 2**32  # unpacked; hundreds of times the size of a default fit
MAX_DOCUMENT_BYTES = 2**28
NUMERIC_KINDS = "biuf"

# What the readers of zip, JSON, .npy and our own states raise on bytes that they did not write.
_DAMAGE = (
    ArithmeticError,
    AttributeError,
    EOFError,
    LookupError,
    OSError,
    RuntimeError,
    TypeError,
    ValueError,
    zipfile.BadZipFile,
    zlib.error,
)

Place = list[str | int]


def write_archive(path: str | os.PathLike[str], state: dict[str, Any]) -> None:
    """Write a state of JSON values and numeric arrays. The file appears whole or not at all."""
    arrays: list[tuple[Place, np.ndarray]] = []
    skeleton = _take_arrays(state, [], arrays)
    places = [place for place, _ in arrays]
    document = {"format": FORMAT, "version": VERSION, "state": skeleton, "arrays": places}
    with _replacing(Path(path)) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(_member(DOCUMENT), json.dumps(document))
        for number, (_, array) in enumerate(arrays):
            with archive.open(_member(f"{number}.npy"), "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, version=(1, 0), allow_pickle=False)
        if _is_too_large(archive):
            raise ValueError("The model is too large to save: keep fewer draws or trees.")


def read_archive(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Return the state that ``write_archive`` wrote, or raise a ValueError that says why not."""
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
            for number, place in enumerate(document["arrays"]):
                _put(document["state"], place, _read_array(archive, f"{number}.npy"))
            return document["state"]


@contextmanager
def reporting_damage(path: str | os.PathLike[str]) -> Iterator[None]:
    """Turn any failure to make sense of a file into one ValueError that names it."""
    try:
        yield
    except _DAMAGE as error:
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
