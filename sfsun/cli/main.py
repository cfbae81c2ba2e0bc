"""The entry point, and the exit status: 0 fine, 1 a check found disagreement, 2 bad input or no verdict."""

import codecs
import gc
import os
import sys
import unicodedata
import warnings
from typing import Annotated

import typer

import sfsun
from sfsun.cli import analysis, calibration, irreps, outcomes
from sfsun.cli.options import SectionedCommand, expanded

_CLOSED_PIPE = 141  # what a shell reports of any program whose reader has gone, as after `| head`
_IN_ASCII = dict(zip("⟨⟩−×≤≥†√⊗₂²±…", ["<", ">", "-", "x", "<=", ">=", "^H", "sqrt", "(x)", "2", "^2", "+-", "..."]))

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120},
)
for command in (
    irreps.check,
    irreps.basis,
    irreps.dmatrix,
    outcomes.distribution,
    outcomes.decompose,
    outcomes.sample,
    calibration.dip,
    calibration.characterize,
    analysis.validate,
    analysis.fit,
    analysis.certify,
):
    summary = (command.__doc__ or "").partition("\n")[0]  # given as such, it is never cut short
    app.command(cls=SectionedCommand, short_help=summary)(expanded(command))


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"sfsun {sfsun.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """SU(n) states, D-functions and multiphoton interference by symmetry.

    Each command has its own --help. Exit status: 0 fine, 1 a check found disagreement, 2 bad input or no verdict.
    """


def _spelt_out(error: UnicodeError) -> tuple[str, int]:
    """For a terminal that lacks a character: Λ becomes Lambda, and ⟨ becomes <."""
    assert isinstance(error, UnicodeEncodeError)
    letter = error.object[error.start]
    *kind, name = unicodedata.name(letter, "?").replace("LAMDA", "LAMBDA").split()
    if "GREEK" in kind:
        return name.title() if letter.isupper() else name.lower(), error.start + 1
    return _IN_ASCII.get(letter, ascii(letter)[1:-1]), error.start + 1


def main() -> None:
    gc.set_threshold(200_000)  # collecting garbage while Numba loads would take a fifth of a short run
    codecs.register_error("sfsun.spell", _spelt_out)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="sfsun.spell")
    warnings.formatwarning = lambda message, *_, **__: f"sfsun: warning: {message}\n"
    try:
        _run()
    except (sfsun.SfsunError, MemoryError) as error:
        print(f"sfsun: {str(error) or 'Out of memory. Lower SFSUN_MAX_GB to have such jobs refused.'}", file=sys.stderr)
        sys.exit(2)
    except (BrokenPipeError, SystemExit) as error:  # Typer turns the first into an exit with status 1
        if not isinstance(error, BrokenPipeError) and not isinstance(error.__context__, BrokenPipeError):
            raise
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Python flushes it once more
        sys.exit(_CLOSED_PIPE)
    finally:
        gc.freeze()  # nor is there any need to collect on the way out


def _run() -> None:
    try:
        with sfsun.show_progress():
            app(prog_name="sfsun")
    finally:
        if sys.stdout is not None:
            sys.stdout.flush()
