"""`sfsun basis`, `sfsun dmatrix` and `sfsun check`."""

import dataclasses
import itertools
import math
from typing import Annotated, Any

import typer

import sfsun
from sfsun.cli.options import CircuitFile, CircuitOptions, IrrepOptions, Json, numbers, option
from sfsun.errors import SfsunError
from sfsun.tables import Table, label

_WIDEST_MATRIX = 30


def basis(
    labels: IrrepOptions,
    n: Annotated[int | None, option("The n of SU(n), which pads --partition with zeros.", "N", "--n", "-n")] = None,
    bosons: Annotated[bool, option("Add each state's boson polynomial.", None, "--bosons")] = False,
    limit: Annotated[int, typer.Option(min=1, max=100_000, help="List at most this many states.")] = 1024,
    json: Json = False,
) -> None:
    """List the canonical basis of an irrep."""
    from sfsun.files.output import to_json
    from sfsun.limits import show_count
    from sfsun.progress import track

    irrep = labels.irrep(n)
    states = []
    for index, state in enumerate(track(itertools.islice(irrep.states, limit), "States", min(limit, irrep.dim))):
        states.append(
            {"index": index, "pattern": state.pattern, "occupations": state.occupations, "weight": state.weight}
        )
        states[-1] |= state.labels._asdict() | (
            {"polynomial": str(sfsun.boson_state(state).polynomial())} if bosons else {}
        )
    if json:
        print(to_json("basis", **_described(irrep), states=states), end="")
        return

    def cell(value: Any) -> str:
        return (
            str(value)
            if not isinstance(value, tuple)
            else " ".join(map(label, value))
            if value and isinstance(value[0], tuple)
            else label(value)
        )

    header = ["index", "pattern", "occupations", "weight", "K(m)", "Λ(m)", *["boson polynomial"] * bosons]
    title = f"{irrep}, Dynkin labels {irrep.dynkin}, dimension {show_count(irrep.dim)}"
    more = f"The first {limit:,} states; --limit lists more." if limit < irrep.dim else ""
    print(Table(title, header, [list(map(cell, state.values())) for state in states], more))


def dmatrix(
    labels: IrrepOptions,
    source: CircuitOptions,
    circuit: Annotated[str | None, typer.Argument(metavar="[CIRCUIT]", help="A Blackbird, XIR or matrix file.")] = None,
    angles: Annotated[
        str | None, option("Instead of a circuit: the n²-1 angles of an SU(n) matrix.", "A,B,...")
    ] = None,
    method: Annotated[str, option("auto, polynomial, permanent, fock, exponential or factorization.", "NAME")] = "auto",
    entry: Annotated[str | None, option("Only this entry, by the indices of sfsun basis.", "ROW,COLUMN")] = None,
    symbolic: Annotated[
        bool, option("Polynomials in the entries U_i_j, instead of numbers.", None, "--symbolic")
    ] = False,
    latex: Annotated[bool, option("The polynomials in LaTeX.", None, "--latex")] = False,
    output: Annotated[
        str | None, option("Write the numbers to a .npy, .csv or .json file.", "FILE", "--output", "-o")
    ] = None,
    json: Json = False,
) -> None:
    """Compute the D-functions of an irrep, as numbers or as polynomials."""
    from sfsun.files import matrices
    from sfsun.files.output import suffix_of

    if [circuit is not None, angles is not None, symbolic or latex].count(True) != 1 or (
        output and (symbolic or latex)
    ):
        raise SfsunError("Give one of CIRCUIT, --angles and --symbolic (or --latex). --output is for numbers.")
    if output:
        suffix_of(output, matrices.SUFFIXES)
    U: Any = None if angles is None else sfsun.from_angles(numbers("--angles", angles, float))
    U = U if circuit is None else sfsun.transfer_matrix(source.load(circuit), nearest=source.nearest)
    irrep = labels.irrep(source.modes if U is None else len(U))
    places = numbers("--entry", entry)
    if places is not None and len(places) != 2:
        raise SfsunError(f"--entry takes a row and a column, as in 0,3; got {entry!r}.")
    pair = [irrep.states[k] for k in places or ()]
    if U is None:
        _print_polynomials(irrep, pair, latex, json)
        return
    values = sfsun.d_block(pair[:1], pair[1:], U, method) if pair else sfsun.d_matrix(irrep, U, method)
    if output:
        matrices.write_matrix(output, values, **_described(irrep))
    if json:
        print(matrices.matrix_json(values, **_described(irrep)), end="")
    elif pair:
        print(complex(values[0, 0]))
    elif output or irrep.dim > _WIDEST_MATRIX:
        print(
            f"D of {irrep}, {irrep.dim} × {irrep.dim}, "
            + (f"is in {output}." if output else "is too wide to print. Use --output, --json or --entry.")
        )
    else:
        rows = [
            [str(i), *(f"{z.real + 0: .6f}{z.imag + 0:+.6f}j" for z in row.round(6))] for i, row in enumerate(values)
        ]
        print(Table(f"D of {irrep}, in the order of sfsun basis", ["", *map(str, range(irrep.dim))], rows))


def check(
    circuit: CircuitFile,
    labels: IrrepOptions,
    source: CircuitOptions,
    photons: Annotated[str | None, option("Check the irreps of these photons instead.", "1,1,1")] = None,
    tolerance: Annotated[float, typer.Option(help="How far the methods may differ.")] = 1e-12,
    seconds: Annotated[float, typer.Option(help="Skip a method whose estimated time is longer.")] = 10.0,
    host: Annotated[bool, typer.Option(help="Also run the program as written on SF's Fock backend.")] = True,
    json: Json = False,
) -> None:
    """Cross-check a circuit's D-functions by every method, and the circuit on Strawberry Fields."""
    from sfsun.dfunctions.cross_check import best_checks
    from sfsun.experiments.experiment import setup_of
    from sfsun.files.output import to_json

    loaded = source.load(circuit)
    U = sfsun.transfer_matrix(loaded, nearest=source.nearest)
    if labels.dynkin is not None or labels.partition is not None:
        irreps = [labels.irrep(len(U))]
    else:
        given = photons and sfsun.Photons(numbers("--photons", photons))
        sectors = setup_of(sfsun.Experiment(loaded, given or None, nearest=source.nearest)).light.sectors()
        irreps = [sfsun.Irrep(partition=parts, n=len(U), chain=numbers("--chain", labels.chain)) for parts in sectors]
    reports = []
    for report in (report for irrep in irreps for report in best_checks(irrep, U, tolerance, seconds)):
        reports.append(report)
        if not json:
            print(report, end="\n\n", flush=True)
    on_host = sfsun.check_program(loaded, seconds=6 * seconds) if host else None
    unchecked = [report.irrep for report in reports if math.isnan(report.max_error)]
    disagrees = sum(not report.ok for report in reports) > len(unchecked) or (
        on_host and not on_host.ok and not on_host.skipped
    )
    if json:
        checks = [
            _described(report.irrep)
            | {"ok": report.ok, "max_error": None if math.isnan(report.max_error) else report.max_error}
            | {"entries": report.entries, "methods": list(map(dataclasses.asdict, report.rows))}
            for report in reports
        ]
        print(
            to_json(
                "check", ok=not (disagrees or unchecked), irreps=checks, host=on_host and dataclasses.asdict(on_host)
            ),
            end="",
        )
    elif on_host:
        print(on_host)
    if disagrees:
        raise typer.Exit(1)
    if unchecked:
        raise sfsun.SizeError(
            f"{unchecked[0]} is too large for two methods. Raise --seconds, or choose a smaller --partition."
        )


def _described(irrep: "sfsun.Irrep") -> dict[str, Any]:
    return {"partition": irrep.partition, "dynkin": irrep.dynkin, "chain": irrep.chain, "dim": irrep.dim}


def _print_polynomials(irrep: "sfsun.Irrep", pair: list["sfsun.BasisState"], latex: bool, json: bool) -> None:
    import sympy

    from sfsun.files.output import to_json

    entries: dict[tuple[int, ...], Any]
    if pair:
        entries = {(irrep.index(pair[0]), irrep.index(pair[1])): sfsun.d_polynomial(*pair)}
    else:
        matrix = sfsun.d_polynomial_matrix(irrep)
        entries = {place: matrix[place] for place in itertools.product(range(irrep.dim), repeat=2)}
    texts = {place: sympy.latex(value) if latex else str(value) for place, value in entries.items()}
    if json:
        listed = [{"row": i, "column": j, "value": text} for (i, j), text in texts.items()]
        print(to_json("polynomials", **_described(irrep), entries=listed), end="")
    elif latex:
        print(
            "\\begin{align*}",
            " \\\\\n".join(f"D_{{{i},{j}}} &= {text}" for (i, j), text in texts.items()),
            "\\end{align*}",
            sep="\n",
        )
    else:
        print(*(f"D[{i},{j}] = {text}" for (i, j), text in texts.items()), sep="\n")
