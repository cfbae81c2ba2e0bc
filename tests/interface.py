"""Describes the public interface of whichever sfsun is imported.

To record a release, run this file with that release on the path, and keep what it prints in tests/stored.
"""

import dataclasses
import inspect
import json
import re
from pathlib import Path

import typer

import sfsun
from sfsun.cli.main import app

MODULES = sfsun, sfsun.sources, sfsun.plugin, sfsun.plots
# Special methods that users call through syntax.
SPECIAL = {"__len__", "__iter__", "__getitem__", "__contains__", "__bool__", "__hash__", "__enter__", "__or__"}
# Users get these from functions, and their constructors are private.
RETURNED = {"BasisState", "CrossCheck", "Decomposition", "Distribution", "HostCheck", "Labels", "MethodCheck"}
RETURNED |= {"OverlapFit", "Results", "Scan", "Sectors", "SunState", "Validation"}
PUBLIC_BASES = {"ValueError", "SfsunError", "Mapping", "tuple", "BaseState", "BaseFockState", "Preparation"}


def public_objects():
    """{dotted name: object}, for the names and for the members of the classes."""
    found = {}
    for module in MODULES:
        for name in module.__all__:
            found[f"{module.__name__}.{name}"] = value = getattr(module, name)
            if inspect.isclass(value):
                found |= {f"{module.__name__}.{name}.{member}": each for member, each in members(value).items()}
    return found


def members(cls):
    names = {name for name in dir(cls) if not name.startswith("_") or (name in SPECIAL and getattr(cls, name))}
    if issubclass(cls, BaseException):
        names -= set(dir(BaseException))  # they vary with the version of Python
    fields = [field.name for field in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    return {name: getattr(cls, name, None) for name in sorted(names | {*fields}) if name[0] != "_" or name in SPECIAL}


def parameters(function):
    """Each as "name kind", or "name kind default"."""
    described = []
    for each in inspect.signature(function).parameters.values():
        default = "" if each.default is each.empty else f" {each.default!r}"
        described.append(f"{each.name} {each.kind.name.lower()}{default}")
    return described


def describe_object(name, value):
    if inspect.isclass(value):
        bases = [base.__name__ for base in value.__mro__[1:] if base.__name__ in PUBLIC_BASES]
        constructed = value.__name__ not in RETURNED and not issubclass(value, BaseException)
        return {"kind": "class", "bases": bases} | ({"parameters": parameters(value)} if constructed else {})
    if name.rpartition(".")[2] in SPECIAL or (inspect.ismethoddescriptor(value) and callable(value)):
        return {"kind": "method"}  # whose signature is Python's own
    if inspect.isfunction(value) or inspect.ismethod(value):
        return {"kind": "function", "parameters": parameters(value)}
    return {"kind": "attribute"}


def describe_command(command):
    described = {"arguments": [], "flags": {}}
    for each in command.params:
        if each.param_type_name == "argument":
            described["arguments"].append({"required": each.required})
            continue
        for flag in [*each.opts, *each.secondary_opts]:
            described["flags"][flag] = {
                "takes_value": not each.is_flag,
                "repeats": each.multiple,
                "required": each.required,
                "default": repr(each.default),
            }
    return described


def backend_options():
    """The backend lists them when it refuses another."""
    try:
        sfsun.plugin.sf.Engine("sun", backend_options={"?": 0}).reset()
    except sfsun.SfsunError as error:
        return sorted(re.findall(r"'(\w+)'", str(error)))
    return []


def environment_variables():
    """Those that the code looks up: a name that only stands in a message is not quoted."""
    sources = [path.read_text(encoding="utf-8") for path in Path(sfsun.__file__).parent.rglob("*.py")]
    return sorted(set(re.findall(r'"(SFSUN_\w+)"', "\n".join(sources))))


def describe():
    root = typer.main.get_command(app)
    commands = {"sfsun": root} | {f"sfsun {name}": command for name, command in root.commands.items()}
    return {
        "names": {name: describe_object(name, value) for name, value in public_objects().items()},
        "commands": {name: describe_command(command) for name, command in commands.items()},
        "backend options": backend_options(),
        "environment variables": environment_variables(),
    }


def as_text(interface):
    """JSON with a line for each name."""
    sections = []
    for section, content in interface.items():
        text = json.dumps(content)
        if isinstance(content, dict):
            text = (
                "{\n" + ",\n".join(f"{json.dumps(name)}: {json.dumps(each)}" for name, each in content.items()) + "\n}"
            )
        sections.append(f'"{section}": {text}')
    return "{\n" + ",\n".join(sections) + "\n}"


if __name__ == "__main__":
    print(as_text(describe()))
