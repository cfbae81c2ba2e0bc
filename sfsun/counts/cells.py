"""What a cell holds, the numbers of an outcome in it, and the role that the name of a column gives it."""

import re
from enum import Enum, auto

from sfsun.files.numbers import is_time, parse_real

NONE = -1  # pads the shorter lists of detectors
UNREADABLE = -2  # in place of what is no whole number of at least 0

_LARGEST = 10**9
_BRACKETED = re.compile(r"[PpNn]?[(\[{]([^()\[\]{}]*)[)\]}]|\|([^|>⟩]*)[>⟩]")
_JOINED = re.compile(r"\d+(?:(?: *[-_&+] *|[ ,;]+)\d+)+", re.ASCII)
_CHANNEL = r"(?i:ch(?:an(?:nel)?)?|det(?:ector)?|d|cc?|apd|spad|snspd)[ _]?"
_NUMBERED = re.compile(rf"{_CHANNEL}\d+(?:(?:[-_&+*,; ]|and)+(?:{_CHANNEL})?\d+|{_CHANNEL}\d+)*", re.ASCII)
_LETTERED = re.compile(r"[A-Z](?:[-_&+*,; ]*[A-Z])*")
_TAGGED_KET = re.compile(r"\|(?=[\d,]*\{)(?:[\d,]|\{[^{}\n]{0,200}\})+>")
_TAG = re.compile(r"(\d{0,4})\{[^{}]*\}")


class Kind(Enum):
    EMPTY = auto()
    NUMBER = auto()
    TIME = auto()  # a date, or a time of day
    LIST = auto()  # of occupations or of detectors: (1, 0, 2), |102>, 1 2 3, 1-2-3
    NAMES = auto()  # of detectors: Ch1&Ch2&Ch3, ABC
    TEXT = auto()


def kind_of(cell: str) -> Kind:
    if not cell:
        return Kind.EMPTY
    if parse_real(cell) is not None:
        return Kind.NUMBER
    if is_time(cell):
        return Kind.TIME
    if _JOINED.fullmatch(cell) or (_BRACKETED.fullmatch(cell) and not re.search(r"[a-z]{2}|^\W[a-z]", cell.lower())):
        return Kind.LIST
    return Kind.NAMES if _NUMBERED.fullmatch(cell) or _letters(cell) else Kind.TEXT


def is_ket(cell: str) -> bool:
    return cell.startswith("|") and _BRACKETED.fullmatch(cell) is not None


def has_tags(cell: str) -> bool:
    return "{" in cell and _TAGGED_KET.fullmatch(cell) is not None


def outcome_numbers(cell: str, *, digits: bool = False, first_letter: int = 0) -> list[int]:
    """The numbers of an outcome that is one cell. With `digits`, 102 is 1, 0, 2."""
    if has_tags(cell):  # Perceval writes a tagged photon as {tag}, and n of them as n{tag}
        modes = _TAG.sub(lambda tag: f" {tag[1] or 1} ", cell[1:-1]).split(",")
        return [sum(map(whole_number, mode.split())) if mode else UNREADABLE for mode in modes]
    if inside := _BRACKETED.fullmatch(cell):
        cell = (inside[1] or inside[2] or "").strip()
    if cell.startswith(",") or ",," in cell.replace(" ", ""):  # an entry is missing
        return [UNREADABLE]
    if _JOINED.fullmatch(cell) or _NUMBERED.fullmatch(cell):
        words = re.findall(r"\d+", cell)
    elif letters := _letters(cell):
        return [first_letter + ord(letter) - ord("A") for letter in letters]
    else:
        words = re.findall(r"[^\s,;]+", cell)
    return list(map(whole_number, words[0] if digits and len(words) == 1 else words))


def whole_number(cell: str) -> int:
    if cell.isdecimal() and len(cell) < 9:
        return int(cell)
    value = parse_real(cell)
    if value is None:
        return UNREADABLE if cell else NONE
    return int(value) if 0 <= value < _LARGEST and value.is_integer() else UNREADABLE


def _letters(cell: str) -> str:
    """The numbers of detectors called A, B, C. A word has its letters in no order."""
    bare = re.sub(r"(?:(?:[Cc]h|[Dd]et)[ _]?|CH[ _])(?=[A-Z])", "", cell)
    letters = re.findall("[A-Z]", bare) if _LETTERED.fullmatch(bare) else []
    return "".join(letters) if letters == sorted(letters) or not bare.isalpha() else ""


class Role(Enum):
    OUTCOME = auto()
    MODE = auto()  # one entry of an outcome
    VALUE = auto()
    TIME = auto()  # rows are added up over it
    DURATION = auto()
    SETTING = auto()  # of a run: where it changes, another run begins
    LABEL = auto()  # tells runs apart, but only if an outcome comes again under another one
    REMARK = auto()  # the same, where nothing else explains why the outcome comes again
    INDEX = auto()  # is left out without a word
    IGNORED = auto()  # is left out with a note
    BLANK = auto()  # must stay empty
    UNKNOWN = auto()  # may hold the outcome or the values; if not, it is a label


# Names are matched in lower case, with spaces for underscores.
_COUNT_WORDS = r"counts?|coincidences?|events|shots|occurrences"
_PROBABILITY_WORDS = r"probs?|probabilit(y|ies)"
_COUNTS = re.compile(rf"^n\b|\b({_COUNT_WORDS})\b")
_PROBABILITIES = re.compile(rf"^p\b|\b({_PROBABILITY_WORDS})\b")
_SHARES = re.compile(r"%|\b(percent(age)?|fraction|normali[sz]ed)\b|[x×] ?10+\b")
_RATES = re.compile(r"\b(rates?|[km]?(hz|cp[sm]))\b|(/|\bper )\s?(m?s|sec(ond)?|min(ute)?|h(our)?)\b|\bs\^?(-1|⁻¹)")
_RATE_UNIT = re.compile(r"\b[km]?(hz|cp[sm])\b|\b[km]counts|(/|\bper )\s?\w+|\bs\^?(-1|⁻¹)")
_PER_SECOND = re.compile(r"|hz|cps|(/|per )\s?(s|sec(ond)?)|s\^?(-1|⁻¹)")
_SECONDS_IN = {"(s|sec|second|)s?": 1, "m(s|sec)": 1e-3, "[uµμ](s|sec)": 1e-6, "min(ute)?s?": 60, "(h|hr|hour)s?": 3600}
_DURATION_WORDS = r"duration|integration|exposure|dwell|acq(uisition)?|int|gate|measurement|time|in"
# Counts of something else than the outcomes, and P for a power.
_SIDE_COUNTS = r"singles?|dark|background|accidentals?|noise"
_BESIDE = re.compile(rf"\b({_SIDE_COUNTS}|herald|trigger|photons|[mµun]?w|dbm)\b")
_PHYSICAL_UNIT = re.compile(r"[(\[] ?([pnuµμmk]?[mwva]|m?k|[gt]hz|[fpn]s|dbm?|deg|rad|°c?) ?[)\]]")
_FIRED = re.compile(r"\b(detectors|fired|clicked|channels)\b")
_MODE = re.compile(r"(modes?|m|n|q|out(put)?|port) ?\d")
_SETTINGS = r"delays?|tau|inputs?|settings?|phases?|theta|phi|angles?|voltages?|volts?|heaters?|positions?|stage"
_ROLES = [  # the first that is found in a name
    (Role.IGNORED, r"\b(err(or)?s?|std(ev|err)?|sd|sigma|uncertaint(y|ies)|ci|variance|sqrt|lower|upper)\b|±"),
    (Role.INDEX, r"^(index|idx|id|row|shot|sample|event|trial|trigger|nr|no\.?|#|unnamed: 0)$"),
    (Role.MODE, rf"^{_MODE.pattern}"),
    (Role.VALUE, rf"^(n|p|values?|weights?|rates?)\b|\b({_COUNT_WORDS}|cps)\b|count|coinc|prob|freq"),
    (Role.SETTING, rf"\b({_SETTINGS})\b|τ|\b(t|time) ?[(\[/ ] ?fs\b|\btime (offset|shift)"),
    (Role.OUTCOME, rf"^((fock|output) )?(outcome|state|ket|pattern|output|occupation|bitstring)s?$|{_FIRED.pattern}"),
    (Role.DURATION, r"\b(duration|integration|exposure|dwell)\b|\b(acq(uisition)?|int|gate|measurement) time\b"),
    (Role.LABEL, r"\b(run|batch|dataset|temp(erature)?|power|wavelength)\b|^t ?[(\[/] ?m?k\b"),
    (Role.TIME, r"^(t|seconds|sec)( ?[(\[/]|$| m?s$)|\b(times?|timestamp|date|datetime|clock|elapsed)\b"),
    (Role.REMARK, r"^(labels?|comments?|notes?|remarks?)\b"),
    (Role.VALUE, rf"measured|observed|experiment|\b(data|raw|results?|hz|{_SIDE_COUNTS})\b"),
]


def role_named(name: str) -> Role:
    return next((role for role, pattern in _ROLES if re.search(pattern, normal(name))), Role.UNKNOWN)


def values_named(name: str) -> str | None:
    """What the name says that the values are: "rates", "counts", "probabilities", or nothing."""
    kinds = (("probabilities", _SHARES), ("rates", _RATES), ("counts", _COUNTS), ("probabilities", _PROBABILITIES))
    return next((kind for kind, pattern in kinds if pattern.search(normal(name))), None)


def names_side_values(name: str) -> bool:
    return _BESIDE.search(normal(name)) is not None


def has_physical_unit(name: str) -> bool:
    """Such as (mm) or (GHz): the column then holds neither counts nor their errors, whatever else its name suggests."""
    return _PHYSICAL_UNIT.search(normal(name)) is not None


def names_detectors(name: str) -> bool:
    """Whether the column lists the detectors that fired."""
    return _FIRED.search(normal(name)) is not None


def rate_unit(name: str) -> str:
    """Such as "khz" or "/s"; empty if the name has none."""
    return found[0] if (found := _RATE_UNIT.search(normal(name))) else ""


def seconds_per_unit(rate: str, duration: str) -> float | None:
    """The factor that makes counts of the product of these two columns; None unless both units are certain."""
    unit = re.sub(rf"\b({_DURATION_WORDS})\b|\W", "", normal(duration))
    return _seconds_in(unit) if _PER_SECOND.fullmatch(rate_unit(rate)) else None


def duration_of(cell: str) -> float:
    """The length of 60, 1 min or 00:01:00, to compare it with the others of its column; 0 if it is none."""
    if clock := re.fullmatch(r"(\d+):(\d\d):(\d\d(?:\.\d+)?)", cell):
        return 3600 * float(clock[1]) + 60 * float(clock[2]) + float(clock[3])
    number, unit = re.split(r" ?([^\W\d]*)$", cell, maxsplit=1)[:2]
    return (parse_real(number) or 0) * (_seconds_in(unit.lower()) or 1)


def _seconds_in(unit: str) -> float | None:
    return next((seconds for pattern, seconds in _SECONDS_IN.items() if re.fullmatch(pattern, unit)), None)


def normal(name: str) -> str:
    """In lower case, with spaces between its words: CountRate and count_rate are both "count rate"."""
    return re.sub(r"[\s_]+|(?<=[a-z]{3})(?=[A-Z][a-z])", " ", name).lower().strip()
