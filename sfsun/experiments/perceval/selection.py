"""A `PostSelect` as a rule, read from its printed form.

There every group of conditions has parentheses and one kind of joint, and "!" belongs to what follows it directly:

    (! ([0] == 1 | [1] > 2) & [2, 3] == 1)
"""

import re
from collections import deque

from sfsun.circuits.perceval import PercevalObject
from sfsun.core.errors import SfsunError
from sfsun.detection.rules import RELATIONS, Joined, Rule, Sum

_CONDITION = re.compile(rf"\[(?P<modes>[\d, ]*)\] *(?P<relation>{'|'.join(RELATIONS)}) *(?P<count>\d+)")
_TOKEN = re.compile(rf"{_CONDITION.pattern}|\S")


def read_postselect(postselect: PercevalObject, modes: int) -> Rule | None:
    """On all the modes of the circuit, the heralded ones among them."""
    text = "" if postselect is None else str(postselect)
    tokens = deque(match[0] for match in _TOKEN.finditer(text))
    if not tokens:
        return None
    try:
        rule = _group(deque([*tokens, ")"]))
    except (IndexError, ValueError):
        raise SfsunError(
            f"The processor's post-selection {text!r} is not understood. Clear it, and give it as a function with "
            "postselect=."
        ) from None
    if beyond := [mode for condition in rule.sums() for mode in condition.detectors if mode >= modes]:
        raise SfsunError(f"The post-selection {text!r} names mode {beyond[0]}, but the processor has {modes} modes.")
    return rule


def _group(tokens: deque[str]) -> Rule:
    """Takes the tokens up to and with the closing parenthesis."""
    parts, joints = [_part(tokens)], set()
    while (token := tokens.popleft()) != ")":
        joints.add(token)
        parts.append(_part(tokens))
    if not joints:
        return parts[0]
    if joints not in ({"&"}, {"|"}, {"^"}):
        raise ValueError(joints)
    return Joined(joints.pop(), tuple(parts))


def _part(tokens: deque[str]) -> Rule:
    token = tokens.popleft()
    if token == "!":
        return Joined("&", (_part(tokens),), negated=True)
    if token == "(":
        return _group(tokens)
    condition = _CONDITION.fullmatch(token)
    if condition is None:
        raise ValueError(token)
    modes = tuple(map(int, re.findall(r"\d+", condition["modes"])))
    return Sum(modes, condition["relation"], int(condition["count"]))
