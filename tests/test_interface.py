"""The public interface, pinned. `interface.txt` may change only so that old calls keep working."""

import inspect
from dataclasses import fields, is_dataclass
from importlib.resources import files
from pathlib import Path

import dowhy_sbcf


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
    if is_dataclass(value):
        names = [field.name for field in fields(value) if not field.name.startswith("_")]
        return f"{path} has {', '.join(names)}"
    if inspect.isclass(value) and issubclass(value, Warning):
        return path
    parameters = inspect.signature(value).parameters.values()
    bare = [parameter.replace(annotation=parameter.empty) for parameter in parameters]
    return f"{path}{inspect.Signature(bare)}"


def test_names_arguments_and_defaults_are_the_pinned_ones():
    pinned = (Path(__file__).parent / "interface.txt").read_text().splitlines()
    assert [describe(path, value) for path, value in public_objects()] == pinned


def test_every_public_object_has_a_docstring():
    assert [path for path, value in public_objects() if not inspect.getdoc(value)] == []


def test_the_package_ships_its_types():
    assert files("dowhy_sbcf").joinpath("py.typed").is_file()
