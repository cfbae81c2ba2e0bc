"""`help()` has something to say about everything that is public."""

import functools
import inspect

from tests import interface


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
