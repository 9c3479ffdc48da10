"""Every exported name of the library says what it takes, what it gives and what it raises."""

import dataclasses
import inspect
import re

import pytest

import equishift

PACKAGES = [equishift, equishift.costs, equishift.estimators, equishift.methods, equishift.models]
EXPORTED = {
    f"{package.__name__}.{name}": member
    for package in PACKAGES
    for name in package.__all__
    if inspect.isfunction(member := getattr(package, name)) or inspect.isclass(member)
}


def described_names(member):
    """Return the names that head the entries of a docstring in NumPy's style, and of its bases'."""
    owners = member.__mro__ if inspect.isclass(member) else [member]
    text = "\n".join(inspect.cleandoc(owner.__doc__ or "") for owner in owners)
    headings = re.findall(r"^([\w*]+(?:, [\w*]+)*)(?: : .*)?\n    \S", text, re.MULTILINE)
    names = {name.strip("*") for heading in headings for name in heading.split(", ")}
    if dataclasses.is_dataclass(member):
        source = "".join(inspect.getsource(owner) for owner in owners if dataclasses.is_dataclass(owner))
        names |= set(re.findall(r'^    (\w+): .*\n    """', source, re.MULTILINE))
    return names


@pytest.mark.parametrize("name", EXPORTED)
def test_an_exported_name_is_documented(name):
    member = EXPORTED[name]
    assert member.__doc__
    assert set(inspect.signature(member).parameters) - described_names(member) == set()
    if inspect.isfunction(member):
        assert "Returns\n" in member.__doc__
        assert "Raises\n" in member.__doc__ or name.endswith("_symbols")
