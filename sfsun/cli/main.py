"""The entry point, and the exit status: 0 fine, 1 a check found disagreement, 2 bad input."""

import gc
import sys
from typing import Annotated

import typer

import sfsun
from sfsun.cli import certify, fit, irreps, outcomes, sample, validate
from sfsun.cli.help import SectionedCommand
from sfsun.cli.options import expanded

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
    sample.sample,
    validate.validate,
    fit.fit,
    certify.certify,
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

    Each command has its own --help. Exit status: 0 fine, 1 a check found disagreement, 2 bad input.
    """


def main() -> None:
    gc.set_threshold(200_000)  # collecting garbage while Numba loads would take a fifth of a short run
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # for terminals without Greek letters
    try:
        with sfsun.show_progress():
            app(prog_name="sfsun")
    except (sfsun.SfsunError, MemoryError) as error:
        print(f"sfsun: {str(error) or 'Out of memory. Lower SFSUN_MAX_GB to have such jobs refused.'}", file=sys.stderr)
        sys.exit(2)
    finally:
        gc.freeze()  # nor is there any need to on the way out
