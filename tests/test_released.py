"""A program written against a release keeps working: the interface may grow, but nothing in it is lost or changed."""

import copy
import json

import pytest

from tests import interface
from tests.references import ROOT

RECORDS = sorted((ROOT / "tests" / "stored").glob("interface-*.json"))
PRESENT = interface.describe()


def breaks(old, new):
    """Every way in which a use of the old interface could fail, or mean something else, in the new."""
    for section, compare in (("names", name_breaks), ("commands", command_breaks)):
        for name, before in old[section].items():
            found = compare(before, new[section][name]) if name in new[section] else ["is lost"]
            yield from (f"{name} {what}" for what in found)
    for section in ("backend options", "environment variables"):
        yield from (f"{name} is lost" for name in old[section] if name not in new[section])


def name_breaks(old, new):
    is_overridden = (old["kind"], new["kind"]) == ("method", "function")  # one of Python's own, such as dict.get
    if old["kind"] != new["kind"] and not is_overridden:
        yield f"is no longer a {old['kind']}"
        return
    yield from (f"is no longer a {base}" for base in old.get("bases", []) if base not in new["bases"])
    if "parameters" in old:
        yield from parameter_breaks(parsed(old["parameters"]), parsed(new["parameters"]))


def parsed(parameters):
    """{name: (position, kind, default)}; the names of *args and **kwargs mean nothing to a caller."""
    found = {}
    for position, text in enumerate(parameters):
        name, kind, *default = text.split(" ", 2)
        found[kind if kind.startswith("var_") else name] = position, kind, default
    return found


def parameter_breaks(old, new):
    for name, (position, kind, default) in old.items():
        if name not in new:
            yield f"has lost the parameter {name}"
            continue
        new_position, new_kind, new_default = new[name]
        if new_kind not in (kind, "positional_or_keyword"):
            yield f"takes {name} only as {new_kind}"
        elif kind.startswith("positional") and new_position != position:
            yield f"has moved the parameter {name}"
        if default and new_default != default:
            yield f"has changed the default of {name}"
    for name, (_, kind, default) in new.items():
        if name not in old and not default and not kind.startswith("var_"):
            yield f"requires the new parameter {name}"


def command_breaks(old, new):
    for flag, before in old["flags"].items():
        now = new["flags"].get(flag)
        if now is None:
            yield f"has lost {flag}"
            continue
        other_default = not before["required"] and (now["required"] or now["default"] != before["default"])
        if other_default or now["takes_value"] != before["takes_value"] or now["repeats"] < before["repeats"]:
            yield f"has changed {flag}"
    for flag, now in new["flags"].items():
        if flag not in old["flags"] and now["required"]:
            yield f"requires the new {flag}"
    required = [sum(argument["required"] for argument in each["arguments"]) for each in (old, new)]
    if len(new["arguments"]) < len(old["arguments"]) or required[1] > required[0]:
        yield "has changed its arguments"


def test_every_release_is_still_served():
    assert RECORDS
    for path in RECORDS:
        assert list(breaks(json.loads(path.read_text()), PRESENT)) == [], path.name


def with_change(path, value):
    """The present interface with one entry replaced, or with None removed."""
    changed = part = copy.deepcopy(PRESENT)
    for key in path[:-1]:
        part = part[key]
    if value is None:
        del part[path[-1]]
    else:
        part[path[-1]] = value
    return changed


SCAN = "names", "sfsun.plots.scan", "parameters"
RESULT, OUTCOME, XLABEL, AX, *LATER = PRESENT["names"]["sfsun.plots.scan"]["parameters"]
SEED = "commands", "sfsun sample", "flags", "--seed"


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        (("names", "sfsun.immanant"), None, "sfsun.immanant is lost"),
        (("names", "sfsun.Irrep.dim"), {"kind": "function"}, "sfsun.Irrep.dim is no longer a"),
        (("names", "sfsun.SizeError", "bases"), ["ValueError"], "no longer a SfsunError"),
        (SCAN, [RESULT, OUTCOME, AX], "has lost the parameter xlabel"),
        (SCAN, [OUTCOME, RESULT, XLABEL, AX], "has moved the parameter result"),
        (SCAN, [RESULT, "outcome keyword_only None", XLABEL, AX], "takes outcome only as keyword_only"),
        (SCAN, [RESULT, OUTCOME, "xlabel keyword_only 'x'", AX], "has changed the default of xlabel"),
        (SCAN, [RESULT, OUTCOME, XLABEL, AX, "title keyword_only"], "requires the new parameter title"),
        (("commands", "sfsun basis"), None, "sfsun basis is lost"),
        (("commands", "sfsun sample", "arguments"), [], "has changed its arguments"),
        (SEED, None, "sfsun sample has lost --seed"),
        ((*SEED, "required"), True, "sfsun sample has changed --seed"),
        (("backend options",), ["seed"], "overlap is lost"),
        (("environment variables",), [], "SFSUN_MAX_GB is lost"),
    ],
)
def test_a_break_is_found(path, value, message):
    assert any(message in found for found in breaks(PRESENT, with_change(path, value)))


@pytest.mark.parametrize(
    ("path", "value"),
    [
        (("names", "sfsun.new"), {"kind": "attribute"}),
        (SCAN, [RESULT, OUTCOME, "title keyword_only None", AX, XLABEL, *LATER]),
        ((*SEED[:-1], "--new"), {"required": False}),
    ],
)
def test_an_addition_is_no_break(path, value):
    assert list(breaks(PRESENT, with_change(path, value))) == []
