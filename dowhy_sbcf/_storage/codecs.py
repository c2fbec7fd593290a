"""The vocabulary of the schema: how each type of value is written, and checked when read."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from dowhy_sbcf._storage.labels import label_to_state, labels_from_state


class Codec(NamedTuple):
    write: Callable[[Any], Any]  # to JSON values and arrays
    read: Callable[[Any], Any]


class Renamed(NamedTuple):
    """A field whose name in the file is not that of its attribute."""

    attribute: str
    codec: Codec


def checked(wanted: str, test: Callable[[Any], Any]) -> Codec:
    def read(value: Any) -> Any:
        if not test(value):
            raise ValueError(f"it has {value!r:.40} in place of {wanted}")
        return value

    return Codec(lambda value: value, read)


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and math.isfinite(value)


FLAG = checked("true or false", lambda value: isinstance(value, bool))
TEXT = checked("text", lambda value: isinstance(value, str))
COUNT = checked("a count", lambda value: type(value) is int and 0 <= value < 2**63)
NUMBER = checked("a finite number", _is_number)
POSITIVE = checked("a positive number", lambda value: _is_number(value) and value > 0)
_LIST = checked("a list", lambda value: isinstance(value, list))


def array(n_axes: int, *dtypes: Any, finite: bool = True) -> Codec:
    """Of one of these types; by default, float64."""
    return checked(
        f"an array of {'finite ' * finite}numbers with {n_axes} axes",
        lambda value: (
            isinstance(value, np.ndarray)
            and value.ndim == n_axes
            and value.dtype in (dtypes or [np.float64])
            and (not finite or np.isfinite(value).all())
        ),
    )


def short_array(dtype: Any) -> Codec:
    """Kept in the JSON, since a member of the zip for each would be slow."""
    return Codec(np.ndarray.tolist, lambda values: np.array(_LIST.read(values), dtype))


def records(dtype: np.dtype, *names: str) -> Codec:
    """A structured array as one array for each of these fields. The others are read as 0."""

    def read(state: dict[str, Any]) -> np.ndarray:
        columns = {name: array(1, dtype[name]).read(state[name]) for name in names}
        (length,) = set(map(len, columns.values()))
        values = np.zeros(length, dtype)
        for name, column in columns.items():
            values[name] = column
        return values

    return Codec(lambda values: {name: values[name].copy() for name in names}, read)


def labels(container: type) -> Codec:
    return Codec(
        lambda values: list(map(label_to_state, values)),
        lambda state: container(labels_from_state(state)),
    )


def optional(codec: Codec) -> Codec:
    return Codec(
        lambda value: None if value is None else codec.write(value),
        lambda state: None if state is None else codec.read(state),
    )


def list_of(codec: Codec) -> Codec:
    return Codec(
        lambda values: list(map(codec.write, values)),
        lambda state: list(map(codec.read, _LIST.read(state))),
    )


def by_name(codec: Codec) -> Codec:
    return Codec(
        lambda values: {name: codec.write(value) for name, value in values.items()},
        lambda state: {name: codec.read(value) for name, value in state.items()},
    )


def struct(make: Callable[..., Any], /, **fields: Codec | Renamed) -> Codec:
    """An object that `make` builds from its attributes. The keywords are the names in the file."""
    named = {
        key: field if isinstance(field, Renamed) else Renamed(key, field)
        for key, field in fields.items()
    }
    return Codec(
        lambda value: {
            key: codec.write(getattr(value, name)) for key, (name, codec) in named.items()
        },
        lambda state: make(
            **{name: codec.read(state[key]) for key, (name, codec) in named.items()}
        ),
    )


class Kinds:
    """A part that can be one of several kinds. The file says which in its tag, "kind"."""

    def __init__(self, part: str) -> None:
        self._part = part
        self._tags: dict[type, str] = {}
        self._structs: dict[str, Codec] = {}
        self.codec = Codec(self._write, self._read)

    def add(self, tag: str, cls: type, /, **fields: Codec | Renamed) -> None:
        """A second class with the same tag is written like the first, and read as the first."""
        self._tags[cls] = tag
        self._structs.setdefault(tag, struct(cls, **fields))

    def _write(self, value: Any) -> dict[str, Any]:
        tag = self._tags[type(value)]
        return {"kind": tag, **self._structs[tag].write(value)}

    def _read(self, state: dict[str, Any]) -> Any:
        if state["kind"] not in self._structs:
            raise ValueError(f"its {self._part} is of the unknown kind {state['kind']!r}")
        return self._structs[state["kind"]].read(state)
