"""`help()` has something to say about everything that is public."""

import functools
import inspect
import re

import pytest

import sfsun
from tests import interface

BUILT_BY_USERS = {"Irrep", "BosonState", "Photons", "Experiment", "Photon", "IrrepState", *sfsun.sources.__all__}


def is_undocumented(name, value):
    """An inherited docstring does not count, nor the signature that a dataclass or a named tuple is given for one."""
    if inspect.isclass(value):
        text = vars(value).get("__doc__") or ""
        return not text.strip() or text.startswith(f"{value.__name__}(")
    if isinstance(value, property):
        value = value.fget
    elif isinstance(value, functools.cached_property):
        value = value.func
    is_ours = callable(value) and (getattr(value, "__module__", None) or "").startswith("sfsun")
    return is_ours and name.rpartition(".")[2] not in interface.SPECIAL and not (value.__doc__ or "").strip()


def test_every_public_name_method_and_property_has_a_docstring():
    assert [name for name, value in interface.public_objects().items() if is_undocumented(name, value)] == []


def test_a_missing_docstring_is_noticed():
    def bare(self):
        pass

    bare.__module__ = "sfsun.somewhere"
    inherits = type("Inherits", (dict,), {})
    for value in (bare, property(bare), functools.cached_property(bare), inherits):
        assert is_undocumented("sfsun.name", value)


def public_calls():
    """What users call themselves: not the constructors of results, nor the methods that SF and Python define."""
    inherited = {*dir(sfsun.plugin.sf.backends.BaseFockState), *dir(sfsun.plugin.sf.ops.Preparation), *dir(dict)}
    for name, value in interface.public_objects().items():
        is_member = name.split(".")[-2][0].isupper()
        if inspect.isclass(value):
            if "__init__" in vars(value) and name.rpartition(".")[2] in BUILT_BY_USERS:
                yield name, value
        elif inspect.isfunction(value) or inspect.ismethod(value):
            is_foreign = ("plugin" in name or "Sectors" in name) and name.rpartition(".")[2] in inherited
            if value.__module__.startswith("sfsun") and "__" not in name and not (is_member and is_foreign):
                yield name, value


@pytest.mark.parametrize(("name", "call"), list(public_calls()))
def test_each_argument_is_described_once(name, call):
    text = inspect.getdoc(call)
    section = re.search(r"^Args:\n((?:    .*\n?)+)", text, re.MULTILINE)
    entries = re.findall(r"^    (\w[\w, ]*):", section[1], re.MULTILINE) if section else []
    described = [each for entry in entries for each in entry.split(", ")]
    assert sorted(described) == sorted(set(inspect.signature(call).parameters) - {"self"})
    is_method = name.split(".")[-2][0].isupper()
    assert is_method or ">>> " in text
