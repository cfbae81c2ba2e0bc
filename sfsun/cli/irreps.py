"""`sfsun basis`, `sfsun dmatrix` and `sfsun check`."""

import dataclasses
import itertools
import math
import sys
from typing import TYPE_CHECKING, Annotated

import typer

import sfsun
from sfsun.cli.options import IRREP, OUTPUT, CircuitFile, CircuitOptions, IrrepOptions, Json, numbers, option
from sfsun.core.errors import SfsunError
from sfsun.core.tables import Table, label

if TYPE_CHECKING:
    from sfsun.circuits.circuit import Circuit
    from sfsun.core.arguments import Counts

_WIDEST_MATRIX = 30
_SF_BUDGET = 6  # SF's run of the whole program may take so many times --seconds


def basis(
    labels: IrrepOptions,
    n: Annotated[
        int | None, option("The n of SU(n), which pads --partition with zeros.", "N", "--n", "-n", under=IRREP)
    ] = None,
    bosons: Annotated[bool, option("Add each state's boson polynomial.", None, "--bosons")] = False,
    limit: Annotated[int, typer.Option(min=1, max=100_000, metavar="N", help="List at most N states.")] = 1024,
    json: Json = False,
) -> None:
    """List the canonical basis of an irrep."""
    from sfsun.core.limits import show_count
    from sfsun.core.progress import track
    from sfsun.files.output import to_json

    irrep = labels.irrep(n)
    listed = track(itertools.islice(irrep.states, limit), "States", min(limit, irrep.dim))
    records = [_record(index, state, bosons) for index, state in enumerate(listed)]
    if json:
        print(to_json("basis", **_described(irrep), states=records), end="")
        return
    encoding = (sys.stdout.encoding or "utf-8").lower()
    header = ["index", "pattern", "occupations", "weight", "K(m)", "Λ(m)" if "utf" in encoding else "Lambda(m)"]
    if bosons:
        header.append("boson polynomial")
    title = f"{irrep}, Dynkin labels {irrep.dynkin}, dimension {show_count(irrep.dim)}"
    more = f"The first {limit:,} states; --limit lists more." if limit < irrep.dim else ""
    print(Table(title, header, [list(map(_cell, record.values())) for record in records], more))


def _record(index: int, state: "sfsun.BasisState", bosons: bool) -> dict[str, object]:
    record = {"index": index, "pattern": state.pattern, "occupations": state.occupations, "weight": state.weight}
    record |= {"irreps": state.labels.irreps, "weights": state.labels.weights}
    if bosons:
        record["polynomial"] = str(sfsun.boson_state(state).polynomial())
    return record


def _cell(value: object) -> str:
    if not isinstance(value, tuple):
        return str(value)
    if value and isinstance(value[0], tuple):
        return " ".join(map(label, value))
    return label(value)


def dmatrix(
    labels: IrrepOptions,
    source: CircuitOptions,
    circuit: Annotated[str | None, typer.Argument(metavar="[CIRCUIT]", help="A Blackbird, XIR or matrix file.")] = None,
    angles: Annotated[
        str | None, option("Instead of a circuit: the n²-1 angles of an SU(n) matrix.", "A,B,...")
    ] = None,
    method: Annotated[
        str, option("auto, polynomial, permanent, fock, exponential, factorization or recursion.", "NAME")
    ] = "auto",
    entry: Annotated[str | None, option("Only this entry, by the indices of sfsun basis.", "ROW,COLUMN")] = None,
    symbolic: Annotated[
        bool, option("Polynomials in the entries U_i_j, instead of numbers.", None, "--symbolic")
    ] = False,
    latex: Annotated[bool, option("The polynomials in LaTeX.", None, "--latex")] = False,
    output: Annotated[
        str | None, option("Write the numbers to a .npy, .csv or .json file.", "FILE", "--output", "-o", under=OUTPUT)
    ] = None,
    json: Json = False,
) -> None:
    """Compute an irrep's D-functions, as numbers or formulas."""
    from sfsun.cli import digits
    from sfsun.files import matrices
    from sfsun.files.output import suffix_of

    symbolic = symbolic or latex
    if [circuit is not None, angles is not None, symbolic].count(True) != 1:
        raise SfsunError("Give one of CIRCUIT, --angles and --symbolic (or --latex).")
    if circuit is None:
        _refuse({"--nearest": source.nearest, "--parameter": bool(source.parameter)}, "is for a CIRCUIT")
    if symbolic:
        numeric = {"--output": output is not None, "--method": method not in ("auto", "polynomial")}
        _refuse(numeric, "is for numbers, not for --symbolic or --latex")
        irrep = labels.irrep(source.modes)
        _print_polynomials(irrep, _entry(irrep, entry), latex, json)
        return
    if output is not None:
        suffix_of(output, matrices.SUFFIXES)

    if circuit is not None:
        U = sfsun.transfer_matrix(source.load(circuit), nearest=source.nearest)
    else:
        U = sfsun.from_angles(numbers("--angles", angles or "", float))
        if source.modes not in (None, len(U)):
            raise SfsunError(f"--modes {source.modes} disagrees with --angles, which are for SU({len(U)}). Drop it.")
    irrep = labels.irrep(len(U))
    pair = _entry(irrep, entry)
    if pair and method == "auto" and _exact_is_quick(pair):
        method = "polynomial"
    values = sfsun.d_block(pair[:1], pair[1:], U, method) if pair else sfsun.d_matrix(irrep, U, method)

    if output is not None:
        matrices.write_matrix(output, values, **_described(irrep))
    title = f"D of {irrep}, {irrep.dim} × {irrep.dim},"
    if json:
        print(matrices.matrix_json(values, **_described(irrep)), end="")
    elif pair:
        print(digits.entry_text(irrep, U, values[0, 0], method))
    elif output is not None:
        print(f"{title} is in {output}.")
    elif irrep.dim > _WIDEST_MATRIX:
        print(f"{title} is too wide to print. Use --output, --json or --entry.")
    else:
        print(digits.matrix_table(irrep, U, values))


def _refuse(given: dict[str, bool], reason: str) -> None:
    for flag, is_given in given.items():
        if is_given:
            raise SfsunError(f"{flag} {reason}, and would have no effect here. Leave it out.")


def _entry(irrep: "sfsun.Irrep", entry: str | None) -> list["sfsun.BasisState"]:
    """The row's and the column's state, or nothing for the whole matrix."""
    if entry is None:
        return []
    places = numbers("--entry", entry)
    if len(places) != 2:
        raise SfsunError(f"--entry takes a row and a column, as in 0,3; got {entry!r}.")
    return [irrep.states[k] for k in places]


def _exact_is_quick(pair: list["sfsun.BasisState"]) -> bool:
    from sfsun.dfunctions import accuracy, polynomial
    from sfsun.dfunctions.request import Request

    row, column = pair
    cost = polynomial.cost(Request.of(row.irrep.partition, (row.pattern,), (column.pattern,)))
    return cost.fits and cost.seconds < accuracy.QUICK_SECONDS


def check(
    circuit: CircuitFile,
    labels: IrrepOptions,
    source: CircuitOptions,
    photons: Annotated[str | None, option("Check the irreps of these photons instead.", "1,1,1", under=IRREP)] = None,
    tolerance: Annotated[float, typer.Option(metavar="X", help="How far the methods may differ.")] = 1e-12,
    seconds: Annotated[float, typer.Option(metavar="X", help="Skip a method whose estimated time is longer.")] = 10.0,
    host: Annotated[bool, typer.Option(help="Also run the program as written on SF's Fock backend.")] = True,
    json: Json = False,
) -> None:
    """Cross-check a circuit's D-functions by every method.

    The circuit is also run on Strawberry Fields, whose state is compared with ours.
    """
    from sfsun.dfunctions.cross_check import best_checks
    from sfsun.files.output import to_json

    by_label = labels.dynkin is not None or labels.partition is not None
    _refuse({"--photons": by_label and photons is not None}, "chooses irreps as --dynkin and --partition do")
    loaded = source.load(circuit)
    U = sfsun.transfer_matrix(loaded, nearest=source.nearest)
    if by_label:
        irreps = [labels.irrep(len(U))]
    else:
        chain = numbers("--chain", labels.chain)
        sectors = _sectors(loaded, photons, source.nearest)
        irreps = [sfsun.Irrep(partition=parts, n=len(U), chain=chain) for parts in sectors]

    reports = []
    for irrep in irreps:
        for report in best_checks(irrep, U, tolerance, seconds):
            reports.append(report)
            if not json:
                print(report, end="\n\n", flush=True)
    unchecked = [report.irrep for report in reports if math.isnan(report.max_error)]
    disagrees = any(report.max_error > report.tolerance for report in reports)

    on_sf = sfsun.check_program(loaded, seconds=_SF_BUDGET * seconds) if host else None
    if on_sf is not None and not on_sf.ok and not on_sf.skipped:
        disagrees = True
    if json:
        checks = list(map(_check_record, reports))
        sf_record = None if on_sf is None else dataclasses.asdict(on_sf)
        print(to_json("check", ok=not (disagrees or unchecked), irreps=checks, host=sf_record), end="")
    elif on_sf is not None:
        print(on_sf)
    if disagrees:
        raise typer.Exit(1)
    if unchecked:
        raise sfsun.SizeError(
            f"{unchecked[0]} is too large for two methods to check. Raise --seconds, or choose a smaller --partition."
        )


def _sectors(circuit: "Circuit", photons: str | None, nearest: bool) -> list["Counts"]:
    """The partitions of these photons, or else of those that the circuit prepares."""

    given = None if photons is None else sfsun.Photons(numbers("--photons", photons))
    light = sfsun.Experiment(circuit, given, nearest=nearest)._setup.light
    light.require_bounded("check")
    return light.sectors()


def _check_record(report: "sfsun.CrossCheck") -> dict[str, object]:
    return _described(report.irrep) | {
        "ok": report.ok,
        "max_error": None if math.isnan(report.max_error) else report.max_error,
        "entries": report.entries,
        "methods": [dataclasses.asdict(row) for row in report.rows],
    }


def _described(irrep: "sfsun.Irrep") -> dict[str, object]:
    return {"partition": irrep.partition, "dynkin": irrep.dynkin, "chain": irrep.chain, "dim": irrep.dim}


def _print_polynomials(irrep: "sfsun.Irrep", pair: list["sfsun.BasisState"], latex: bool, json: bool) -> None:
    import sympy

    from sfsun.files.output import to_json

    if pair:
        row, column = pair
        entries = {(irrep.index(row), irrep.index(column)): sfsun.d_polynomial(row, column)}
    else:
        matrix = sfsun.d_polynomial_matrix(irrep)
        entries = {(i, j): matrix[i, j] for i in range(irrep.dim) for j in range(irrep.dim)}
    texts = {place: sympy.latex(value) if latex else str(value) for place, value in entries.items()}
    if json:
        listed = [{"row": i, "column": j, "value": text} for (i, j), text in texts.items()]
        print(to_json("polynomials", **_described(irrep), entries=listed), end="")
    elif latex:
        lines = [f"D_{{{i},{j}}} &= {text}" for (i, j), text in texts.items()]
        print("\\begin{align*}", " \\\\\n".join(lines), "\\end{align*}", sep="\n")
    else:
        print(*(f"D[{i},{j}] = {text}" for (i, j), text in texts.items()), sep="\n")
