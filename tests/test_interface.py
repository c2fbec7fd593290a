"""Every released call keeps working. Names and optional arguments may be added.

`interface.txt` describes the last release. At the next, write it with `describe`.
"""

import inspect
from dataclasses import fields, is_dataclass
from importlib.resources import files
from pathlib import Path

import pytest

import dowhy_sbcf

RELEASED = (Path(__file__).parent / "interface.txt").read_text().splitlines()
# None stands for these wherever they are treatments, which is wherever they ever worked.
WIDENED = {("T0", 0), ("T1", 1), ("control_value", 0), ("treatment_value", 1)}
# The changelog gives the upgrade step.
CHANGED = {
    "dowhy_sbcf.interpret.report": [
        f"{name} has another default" for name in ("cost", "lower_is_better")
    ]
}


def is_ours(value):
    return getattr(value, "__module__", "").startswith("dowhy_sbcf")


def public_objects():
    for module in (dowhy_sbcf, dowhy_sbcf.datasets, dowhy_sbcf.interpret, dowhy_sbcf.plots):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            if not inspect.ismodule(value):
                yield path, value
            for member, attribute in inspect.getmembers(value) if inspect.isclass(value) else ():
                attribute = getattr(attribute, "fget", attribute)
                if not member.startswith("_") and callable(attribute) and is_ours(attribute):
                    yield f"{path}.{member}", attribute


def describe(path, value):
    if is_dataclass(value) and not hasattr(value, "fit"):
        names = [field.name for field in fields(value) if not field.name.startswith("_")]
        return f"{path} has {', '.join(names)}"
    if inspect.isclass(value) and issubclass(value, Warning):
        return path
    parameters = inspect.signature(value).parameters.values()
    bare = [parameter.replace(annotation=parameter.empty) for parameter in parameters]
    return f"{path}{inspect.Signature(bare)}"


def parse(line):
    """The path, and either the names of the fields or the parameters."""
    if " has " in line:
        path, names = line.split(" has ")
        return path, set(names.split(", "))
    path, bracket, rest = line.partition("(")
    function = eval(f"lambda {rest[:-1]}: None")
    return path, dict(inspect.signature(function).parameters) if bracket else set()


def breaks(released, current):
    """How a call that was written against one description could fail with the other."""
    old, new = parse(released)[1], parse(current)[1]
    found = [f"{name} is gone" for name in old if name not in new]
    if isinstance(old, set) or found:
        return found
    for place, (name, was) in enumerate(old.items()):
        now = new[name]
        if was.kind == was.POSITIONAL_OR_KEYWORD and list(new)[place] != name:
            found.append(f"{name} has moved")
        if now.kind != was.kind and (was.kind, now.kind) != (
            was.KEYWORD_ONLY,
            was.POSITIONAL_OR_KEYWORD,
        ):
            found.append(f"{name} is passed in another way")
        widened = now.default is None and (name, was.default) in WIDENED
        if was.default not in (was.empty, now.default) and not widened:
            found.append(f"{name} has another default")
    added = [now for name, now in new.items() if name not in old and "*" not in str(now)]
    return found + [f"{now.name} is new and required" for now in added if now.default is now.empty]


def test_every_released_name_and_argument_still_works():
    current = {path: describe(path, value) for path, value in public_objects()}
    released = {parse(line)[0]: line for line in RELEASED}
    assert released.keys() - current.keys() == set()
    found = {path: breaks(line, current[path]) for path, line in released.items()}
    assert {path: reasons for path, reasons in found.items() if reasons} == CHANGED


@pytest.mark.parametrize(
    ("current", "reason"),
    [
        ("f(a, b=1, *, c=2)", None),
        ("f(a, b=1, d=0, *, e=3, c=2, **others)", None),
        ("f(a=0, b=1, c=2)", None),
        ("f(a, b=1)", "c is gone"),
        ("f(a, d=0, b=1, *, c=2)", "b has moved"),
        ("f(a, *, b=1, c=2)", "b is passed in another way"),
        ("f(a, b=3, *, c=2)", "b has another default"),
        ("f(a, b=1, *, c=2, d)", "d is new and required"),
    ],
)
def test_the_comparison_allows_additions_only(current, reason):
    assert breaks("f(a, b=1, *, c=2)", current) == ([reason] if reason else [])


def test_every_public_object_has_a_docstring():
    assert [path for path, value in public_objects() if not inspect.getdoc(value)] == []


def test_the_package_ships_its_types():
    assert files("dowhy_sbcf").joinpath("py.typed").is_file()
