"""Known results and matrices, written in random combinations of the layouts that labs and their programs use.

`results_file(seed)` and `matrix_file(seed)` give a `Case`. Each layout choice is a `draw.pick` or `draw.maybe` under a
name, which a failure shows; add an option by adding one. A file may be ambiguous, since a reader may ask. It must never
be misleading: someone who knows the experiment must not be sure of another meaning. The conditions below see to that.
"""

import io
import itertools
import json
import math
import random
from dataclasses import dataclass, field

import numpy as np

import sfsun

TITLES = ["Chip B", "Run 17", "HOM dip, second try", "2024-03-01", "01.03.2024 14:05", "Window: 2 ns", "# T = 4 K"]
OCCUPATIONS = ["(, )", "(,)", "[, ]", "[ ]", "|,>", "|⟩", "", " ", ","]  # bracket, joint and bracket, or a joint alone
LISTS = ["(, )", "[, ]", "[ ]", " ", ",", "-", "&", "+", "Ch1&Ch2", "D1 D2", "01_02", "ABC"]
SETTINGS = [
    ("delay", [0, 5, 10]),
    ("delay", [-1.5, 0.5, 2.5]),
    ("input", ["in12", "in13", "in23"]),
    ("input", [1, 2, 3]),
]
CLOCKS = {
    "clock": lambda t: f"12:{t // 60:02}:{t % 60:02}",
    "iso": lambda t: f"2024-03-01T12:{t // 60:02}:{t % 60:02}",
    "date and clock": lambda t: f"2024-03-01 12:{t // 60:02}:{t % 60:02}.250",
    "seconds": lambda t: t,
    "fractions": lambda t: t + 0.25,
    "epoch": lambda t: 1709294400 + t,
}


@dataclass
class Case:
    """A file, how to read it, and what it holds."""

    content: str | bytes  # bytes are a workbook
    truth: dict | np.ndarray | None  # outcomes with their nonzero values, or a matrix; None if only an error is right
    kind: str  # "counts", "probabilities" or "matrix"
    options: dict
    experiment: dict | None = None  # the arguments of `experiment`
    suffix: str = ".txt"
    layout: dict = field(default_factory=dict)

    def read(self, folder):
        path = folder / f"file{self.suffix}"
        path.write_bytes(self.content.encode() if isinstance(self.content, str) else self.content)
        if self.kind == "matrix":
            return sfsun.read_matrix(path, **self.options)
        return sfsun.read_results(path, experiment(**self.experiment), **self.options)

    def is_truth(self, found):
        if self.kind == "matrix":
            return found.shape == self.truth.shape and np.allclose(found, self.truth, rtol=0, atol=1e-12)
        table = {tuple(o): v for o, v in zip(found.outcomes.tolist(), found.values.tolist()) if v}
        if self.truth is None or found.kind != self.kind or table.keys() != self.truth.keys():
            return False
        return all(math.isclose(table[outcome], value, rel_tol=1e-12) for outcome, value in self.truth.items())

    def __str__(self):
        facts = "".join(f"{name}: {getattr(self, name)}\n" for name in ("experiment", "options", "layout", "truth"))
        return f"{facts}file{self.suffix}:\n{self.content if isinstance(self.content, str) else '(a workbook)'}"


class Draw(random.Random):
    """Random choices that are remembered by name."""

    def __init__(self, seed):
        super().__init__(seed.getrandbits(64) if isinstance(seed, random.Random) else seed)
        self.layout = {}

    def pick(self, name, choices):
        self.layout[name] = self.choice(choices)
        return self.layout[name]

    def maybe(self, name, chance, choices=(True,)):
        return self.pick(name, choices) if self.random() < chance else None


@dataclass
class Column:
    name: str
    cells: list
    unit: str = ""
    is_value: bool = False


def experiment(detectors, photons, clicks, lossy):
    fourier = np.fft.fft(np.eye(detectors), norm="ortho")
    light = sfsun.Photons([len(range(k, photons, detectors)) for k in range(detectors)], visibility=0.9)
    return sfsun.Experiment(fourier, light, threshold=clicks, efficiency=0.6 if lossy else 1.0)


def known_results(seed):
    """An experiment's description, "counts", "samples" or "probabilities", and a value for some of its outcomes."""
    rng = Draw(seed)
    detectors, photons, clicks, lossy = rng.randint(2, 8), rng.randint(2, 4), rng.random() < 0.5, rng.random() < 0.4
    numbers = range(0 if lossy and rng.random() < 0.5 else photons, photons + 1)
    fired = itertools.chain(*(itertools.combinations_with_replacement(range(detectors), n) for n in numbers))
    possible = sorted({tuple(min(f.count(k), 1 if clicks else photons) for k in range(detectors)) for f in fired})
    full = [o for o in possible if sum(o) == max(map(sum, possible))]
    if len(full) > 2 and rng.random() < 0.5:
        possible = full
    chosen = {rng.choice([o for o in full if o[end]]) for end in (0, -1)}  # so that the numbering shows
    chosen = sorted(chosen | set(rng.sample(possible, min(len(possible), rng.randint(3, 12)))), reverse=True)
    kind = rng.choice(["counts", "counts", "counts", "samples", "probabilities"])
    if kind == "probabilities":
        whole = rng.choice([1000, 10**4, 10**6])
        cuts = [0, *sorted(rng.sample(range(1, whole), len(chosen) - 1)), whole]
        values = [(b - a) / whole for a, b in itertools.pairwise(cuts)]
    elif kind == "samples":
        values = [rng.randint(2, 4) for _ in chosen]
    else:
        most = rng.choice([60, 999, 999, 30_000, 3_000_000])
        values = [rng.randint(most // 2, most) if k < 2 else rng.randint(0, most) for k in range(len(chosen))]
    return (
        {"detectors": detectors, "photons": photons, "clicks": clicks, "lossy": lossy},
        kind,
        dict(zip(chosen, values)),
    )


def spell(outcome, style, first):
    """An outcome in one cell: its occupations if `first` is None, and otherwise the detectors that fired."""
    numbers = outcome if first is None else [k + first for k, n in enumerate(outcome) for _ in range(n)]
    if style == "ABC":
        return "".join("ABCDEFGH"[k - first] for k in numbers)
    if named := {"Ch1&Ch2": ("&", "Ch{}"), "D1 D2": (" ", "D{}"), "01_02": ("_", "{:02}")}.get(style):
        return named[0].join(map(named[1].format, numbers))
    if len(style) < 2:
        return style.join(map(str, numbers))
    if style == "(, )":
        return str(tuple(numbers))
    return style[0] + style[1:-1].join(map(str, numbers)) + style[-1]


def outcome_columns(draw, outcomes, style, first):
    if style != "columns":
        names = ["outcome", "pattern", "State"] if first is None else ["detectors", "fired", "pattern", "Channels"]
        return [Column(draw.pick("outcome name", names), [spell(o, style, first) for o in outcomes], "-")]
    if first is not None:
        lists = [map(int, spell(o, " ", first).split()) for o in outcomes]
        return [Column(f"ch {letter}", list(cells), "-") for letter, cells in zip("abcd", zip(*lists))]
    name = draw.pick("mode names", ["mode_{}", "m{}", "port {}", "Ch{}", "D{}", "detector_{}"])
    start = draw.pick("first mode", [0, 1])
    columns = [Column(name.format(k), list(cells), "-") for k, cells in enumerate(zip(*outcomes), start)]
    return columns[::-1] if draw.layout["header"] and draw.maybe("reversed", 0.3) else columns


def results_file(seed, known=None):
    """A file of results: those of `known`, which comes from `known_results`, or new ones."""
    draw, options = Draw(seed), {}
    description, kind, data = known or known_results(draw)
    form = draw.pick("form", ["text"] * 43 + ["json"] * 6 + ["xlsx"])
    wide = kind != "samples" and draw.maybe("a column for each pattern", 0.15)
    header = draw.pick("header", [True] if wide or form == "json" else [True, True, True, False])
    first = draw.maybe("first detector", 0.45, [0, 1, 1])
    in_columns = not wide and (first is None or len({sum(o) for o in data}) == 1)
    styles = OCCUPATIONS + ["columns"] * 6 * in_columns if first is None else LISTS + ["columns"] * 2 * in_columns
    style = draw.pick("spelling", styles)
    data = {o: v for o, v in data.items() if style == "columns" or spell(o, style, first)}  # taggers omit the vacuum
    outcomes = draw.sample(list(data), len(data)) if draw.maybe("shuffled", 0.3) else list(data)
    truth = {o: v for o, v in data.items() if v}
    if wide and first is not None and max(map(sum, data)) > 1:  # a tagger's columns of singles are no outcomes
        singles = [o for o in data if sum(o) == 1 and spell(o, style, first)[0].isalnum()]
        truth = {o: v for o, v in truth.items() if o not in singles}
        if form == "json":  # which does not tell columns from rows
            data, outcomes = (
                {o: v for o, v in data.items() if o not in singles},
                [o for o in outcomes if o not in singles],
            )
    if first is not None and style != "ABC" and draw.random() < 0.7:
        options["first_detector"] = first
    if draw.random() < 0.25:
        options["outcomes"] = "occupations" if first is None else "detectors"
    if draw.random() < 0.2:
        options["values"] = kind

    # The records are (setting, second, outcome, value).
    clock = kind != "probabilities" and draw.maybe("time", 0.3, list(CLOCKS)[: None if header else 3])
    seconds = draw.randint(2, 4) if clock and kind == "counts" else 1
    setting, levels = (header and draw.maybe("setting", 0.15, SETTINGS)) or (None, [None])
    levels = levels[: draw.choice([1, 2, 2, 3, 3])]
    wanted, records, start = draw.choice(levels), [], draw.choice([0, 1, 58])
    for level in levels:
        values = [data[o] for o in outcomes]
        left = dict(zip(outcomes, values if level == wanted else values[1:] + values[:1]))
        if kind == "samples":
            shots = draw.sample(outcomes, sum(values), counts=list(left.values()))
            records += [(level, start + t, o, 1) for t, o in enumerate(shots)]
        else:
            for t, o in itertools.product(range(seconds), outcomes):
                part = left[o] if t == seconds - 1 else round(left[o] / (seconds - t) * draw.uniform(0.8, 1.2))
                left[o] -= part
                records.append((level, start + t, o, part))
        start = records[-1][1] + 1
    if setting and draw.random() < 0.6:
        options["where"] = {setting: wanted}
    elif len(levels) > 1:
        truth = None
    if setting and not clock and not wide and draw.maybe("runs interleaved", 0.3):
        records.sort(key=lambda record: record[2])

    rows = records[:: len(outcomes)] if wide else records
    unit = "events" if kind == "counts" else "-"
    if wide:
        columns = [Column(spell(o, style, first), [r[3] for r in records if r[2] == o], unit, True) for o in outcomes]
    else:
        columns = outcome_columns(draw, [r[2] for r in rows], style, first)
    if not wide and kind != "samples":
        names = ["counts", "Counts", "coincidences", "N", "CC", "counts T=60s"]
        name = draw.pick("value name", names if kind == "counts" else ["probability", "p", "Prob"])
        value = Column(name, [r[3] for r in rows], unit, True)
        columns.insert(0 if header and draw.maybe("values first", 0.1) else len(columns), value)
        if header and kind == "counts" and (error := draw.maybe("errors", 0.15, ["error", "std", "sigma"])):
            columns.append(Column(error, [round(math.sqrt(v), 2) for v in value.cells], unit))
        if header and kind == "counts" and (other := draw.maybe("other values", 0.1, ["dark counts", "accidentals"])):
            columns.insert(draw.choice([0, len(columns)]), Column(other, [draw.randint(0, 9) for _ in rows], unit))
            options |= {"column": name} if draw.random() < 0.7 else {}
    if setting:
        column = Column(setting, [r[0] for r in rows], "ps" if setting == "delay" else "-")
        columns.insert(draw.choice([0, 0, len(columns)]), column)
    if clock:
        name = draw.pick("time name", ["time", "Time", "timestamp"] + ["t (s)", "Time [s]"] * (clock == "seconds"))
        columns.insert(0, Column(name, [CLOCKS[clock](r[1]) for r in rows], "s"))
    if header and (name := draw.maybe("comments", 0.12, ["comment", "Notes"])):
        columns.append(Column(name, [draw.choice(["", "", "ok", "T=4K", "drift, realigned"]) for _ in rows]))
    indexes = ["", "", "index", "shot" if kind == "samples" else "No."]
    if (
        form != "json"
        and (header or style.startswith(("(", "[", "|")))
        and (name := draw.maybe("index", 0.15, indexes)) is not None
    ):
        start = draw.choice([0, 1]) if name else 0
        columns.insert(0, Column(name, list(range(start, start + len(rows)))))

    if form == "json":
        content = as_json(draw, columns, wide)
    else:
        if header and len(columns) == 2 and columns[1].is_value and not wide and draw.maybe("unnamed series", 0.1):
            columns[0].name, columns[1].name = "", "0"
        grid = [list(row) for row in zip(*(column.cells for column in columns))]
        if kind == "counts" and len(levels) == 1 and len(grid) > 2 and not columns[0].is_value:
            label = draw.maybe("total", 0.12, ["Total", "sum", ""] if not wide else ["Total"])
            if label is not None:
                grid.append([label] + [sum(c.cells) if c.is_value else "" for c in columns[1:]])
        if header and draw.maybe("units", 0.1):
            grid.insert(0, [column.unit for column in columns])
        if header:
            grid.insert(0, [column.name for column in columns])
        plain = len(columns) == (1 if kind == "samples" else 2) and not wide
        amounts = {k for k, column in enumerate(columns) if column.is_value}
        content = as_table(draw, grid, amounts, kind, plain)
    kind = "counts" if kind == "samples" else kind
    return Case(content, truth, kind, options, description, suffix(draw), draw.layout)


def as_json(draw, columns, wide):
    if draw.layout["spelling"] == "[, ]" and not wide:
        for column in columns:
            if column.name == draw.layout["outcome name"]:
                column.cells = list(map(json.loads, column.cells))
    names, rows = [c.name for c in columns], list(zip(*(c.cells for c in columns)))
    shapes = {
        "records": [dict(zip(names, row)) for row in rows],
        "lists": {c.name: c.cells for c in columns},
        "columns": {c.name: dict(enumerate(c.cells)) for c in columns},
        "split": {"columns": names, "index": list(range(len(rows))), "data": rows},
    }
    if len(columns) == 2 and columns[1].is_value and not wide:
        mapping = {str(outcome): value for outcome, value in rows}
        shapes = {"records": shapes["records"], "mapping": mapping, "nested": {"chip": "B", names[1]: mapping}}
    return json.dumps(shapes[draw.pick("json", list(shapes))], indent=draw.choice([None, None, 1]))


def number_format(draw, kind, separator):
    """How the file writes its values, and its decimal mark."""
    named = draw.layout["header"] and "unnamed series" not in draw.layout
    decimal = draw.maybe("decimal", {";": 0.6, "\t": 0.3, ",": 0.05}.get(separator, 0), ",") or "."
    formats = {"counts": [".1f", ".2f", ".3f", ".6f", ".18e"], "probabilities": [".6f", ".6e", ".4%"]}
    spec = draw.maybe("format", 0.3, formats.get(kind, [".4f", ".6f", ".18e"])) or ""
    marks = ["." if decimal == "," else ","] * 3 + ["'", "\u202f"] * (separator != " ")
    mark = kind == "counts" and "e" not in spec and (named or spec) and draw.maybe("thousands", 0.2, marks)
    marks = {ord(","): mark or "", ord("."): decimal}
    return lambda value: format(value, "," * bool(mark) + spec).translate(marks), decimal


def as_table(draw, grid, amounts, kind, plain=False):
    """The rows as text or a workbook. `amounts` are the columns of values; `plain` is nothing but outcome and value."""
    titles = draw.sample(TITLES, draw.maybe("titles", 0.25, [1, 1, 2]) or 0) + [""] * bool(draw.maybe("gap", 0.1))
    if draw.layout["form"] == "xlsx":
        import openpyxl

        book, stream, margin = openpyxl.Workbook(), io.BytesIO(), [None] * draw.pick("margin", [0, 0, 1])
        for row in [[title] for title in titles] + grid:
            book.active.append(margin + [None if cell == "" else cell for cell in row])
        book.save(stream)
        return stream.getvalue()
    has_holes = any("" in row for row in grid)
    separator = draw.pick("separator", [",", ",", ",", ", ", ";", ";", "\t", "\t"] + [" "] * 2 * (not has_holes))
    amount, decimal = number_format(draw, kind, separator)
    quoting = draw.maybe("quoting", 0.2, ["all", "text"]) if separator in ",;\t" else None
    bare = not quoting and kind != "matrix" and draw.maybe("written by print", 0.5)

    def text(k, cell):
        if isinstance(cell, str):
            word = cell.replace(".", decimal) if kind == "matrix" and k in amounts else cell
        elif k in amounts and not (isinstance(cell, int) and kind == "matrix"):
            word = amount(cell)
        else:
            word = str(cell).replace(".", decimal)
        enclosed = word[:1] in "([|" or (plain and separator == " " and word[:1].isdigit())
        needed = (separator.strip() or separator) in word and not (bare and enclosed)
        return f'"{word}"' if needed or quoting == "all" or (quoting == "text" and isinstance(cell, str)) else word

    cells = [[text(k, cell) for k, cell in enumerate(row)] for row in grid]
    if separator == " " and draw.maybe("aligned", 0.5):
        widths = [max(map(len, column)) + 1 for column in zip(*cells)]
        cells = [list(map(str.rjust, row, widths)) for row in cells]
    if separator in ",;\t" and (margin := draw.maybe("margin", 0.12, [(0, 1), (1, 0), (1, 2)])):
        rows = [[text(None, title)] + [""] * (len(grid[0]) - 1) for title in titles] + cells
        titles, cells = [], [[""] * margin[0] + row + [""] * margin[1] for row in rows]
    lines = titles + [separator.join(row) for row in cells]
    end = draw.maybe("line end", 0.2, ["\r\n"]) or "\n"
    return (draw.maybe("byte-order mark", 0.05, "\ufeff") or "") + end.join(lines) + end * draw.choice([0, 1, 1, 1, 2])


def suffix(draw):
    return {"json": ".json", "xlsx": ".xlsx"}.get(draw.layout["form"]) or draw.choice([".csv", ".txt"])


def known_matrix(seed):
    """A complex, real, integer or permutation matrix, square or not, with at most four decimals."""
    rng = Draw(seed)
    rows = rng.choice([2, 2, 3, 3, 3, 4, 4, 5, 6, 8])
    columns = rows if rng.random() < 0.65 else rng.randint(2, 6)
    kind, size = rng.choice(["complex"] * 3 + ["real", "real", "integer", "permutation"]), max(rows, columns)
    numbers = np.random.default_rng(rng.getrandbits(32))
    if kind == "permutation":
        return np.eye(size, dtype=int)[numbers.permutation(size)][:rows, :columns]
    if kind == "integer":
        matrix = numbers.integers(-2, 3, (rows, columns))
        counts_up = any((np.diff(edge) == 1).all() for edge in (matrix[0], matrix[:, 0]))  # it would pass for labels
        return known_matrix(rng) if counts_up else matrix
    gaussian = numbers.normal(size=(size, size)) + (1j * numbers.normal(size=(size, size)) if kind == "complex" else 0)
    return (np.linalg.qr(gaussian)[0][:rows, :columns] * rng.choice([1, 1, 0.8])).round(rng.choice([3, 4]))


def printed(draw, matrix):
    program = draw.pick("program", ["print", "repr", "MATLAB", "MATLAB", "Mathematica"])
    prompts = ["U =\n\n", "ans =\n\n"] if program == "MATLAB" else ["", "", "U:\n", "U = ", "Out[4]:\n", "Out[4]: "]
    prompt = draw.pick("prompt", prompts)
    if program in ("print", "repr"):
        with np.printoptions(precision=8, linewidth=75, threshold=1000):
            return prompt + (str if program == "print" else repr)(matrix) + "\n"
    cell = {"c": "{0.real:9.4f} {1} {2:.4f}i", "f": "{:10.4f}", "i": "{:6}"}[matrix.dtype.kind]
    cells = [[cell.format(z, "-" if z.imag < 0 else "+", abs(z.imag)) for z in row] for row in matrix.tolist()]
    if program == "Mathematica":
        rows = ("{" + ", ".join(c.strip().replace("i", " I") for c in row) + "}" for row in cells)
        return "{" + ",\n ".join(rows) + "}\n"
    width, size, blocks = draw.pick("columns on screen", [3, 4, 7]), matrix.shape[1], []
    for start in range(0, size, width):
        last = min(start + width, size)
        title = f"  Columns {start + 1} through {last}\n\n" if last > start + 1 else f"  Column {last}\n\n"
        blocks.append(title * (size > width) + "".join("".join(row[start:last]) + "\n" for row in cells))
    return prompt + "\n".join(blocks)


def matrix_file(seed, known=None):
    """A file of a matrix: `known`, which comes from `known_matrix`, or a new one."""
    draw, options = Draw(seed), {}
    matrix = truth = known_matrix(draw) if known is None else known
    form = draw.pick("form", ["text"] * 32 + ["printed"] * 12 + ["json"] * 5 + ["xlsx"])
    is_complex = matrix.dtype.kind == "c"
    if form == "printed":
        content = printed(draw, matrix)
    elif form == "json":
        shapes = {"rows": (matrix.astype(str) if is_complex else matrix).tolist()}
        if is_complex:
            shapes["pairs"] = np.stack([matrix.real, matrix.imag], -1).tolist()
            shapes["parts"] = {"real": matrix.real.tolist(), "imag": matrix.imag.tolist()}
            shapes["objects"] = [[{"re": z.real, "im": z.imag} for z in row] for row in matrix.tolist()]
        shape = shapes[draw.pick("json", list(shapes))]
        content = json.dumps({"chip": "B", "U": shape} if draw.maybe("under a key", 0.5) else shape)
    else:
        if is_complex and (parts := draw.maybe("parts", 0.15, ["stacked", "side-by-side"])):
            matrix, options["layout"] = np.concatenate([matrix.real, matrix.imag], int(parts != "stacked")), parts
        grid = matrix.tolist()
        if matrix.dtype.kind == "c":
            cell = draw.pick("complex", ["({0}{1}{2}j)", "{0}{1}{2}j", "{0}{1}{2}i", "{0} {1} {2}i"])
            grid = [[cell.format(z.real, "-" if z.imag < 0 else "+", abs(z.imag)) for z in row] for row in grid]
        start, above, left = draw.pick("first label", [0, 1]), None, None
        if not options:  # bare numbers show as labels only from three on
            above = draw.maybe("column labels", 0.45, ["in {}", "in{}", "mode_{}"] + ["{}"] * 3 * (len(grid[0]) > 2))
            left = draw.maybe("row labels", 0.45, ["out {}", "out{}", "mode_{}"] + ["{}"] * 3 * (len(grid) > 2))
        if left:
            grid = [[k if left == "{}" else left.format(k), *row] for k, row in enumerate(grid, start)]
        if draw.pick("header", [bool(above)]):
            names = [k if above == "{}" else above.format(k) for k in range(start, start + matrix.shape[1])]
            grid.insert(0, [draw.pick("corner", ["", "", "U", "out\\in"])] * bool(left) + names)
        if not (options or above or left) and draw.random() < 0.2:
            options["layout"] = "as-is"
        content = as_table(draw, grid, set(range(bool(left), len(grid[0]))), "matrix")
    return Case(content, truth, "matrix", options, None, suffix(draw), draw.layout)
