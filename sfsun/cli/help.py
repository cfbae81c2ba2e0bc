"""Help pages with their options under headings."""

from typing import Any

from typer.core import TyperCommand

OWN = "Options"
CIRCUIT = "The circuit"
IRREP = "The irrep"
PHOTONS = "The photons, and how alike they are"
EMITTERS = "Real emitters"
DETECTORS = "The detectors"
SELECTION = "Which events are kept"
READING = "Reading the results"
SCANS = "Scans over delays"
OUTPUT = "Output"

_ORDER = (OWN, IRREP, CIRCUIT, PHOTONS, EMITTERS, DETECTORS, SELECTION, READING, SCANS, OUTPUT)
_ARGUMENTS = "Arguments"


class SectionedCommand(TyperCommand):
    """Typer groups options only in Rich's boxes, which are slow to load and cut long names short."""

    def format_options(self, ctx: Any, formatter: Any) -> None:  # Click's classes, whose home varies with Typer
        sections: dict[str, list[tuple[str, str]]] = {name: [] for name in (_ARGUMENTS, *_ORDER)}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                is_argument = parameter.param_type_name == "argument"
                heading = _ARGUMENTS if is_argument else getattr(parameter, "rich_help_panel", None) or OWN
                sections[heading].append(record)
        for heading, records in sections.items():
            if records:
                with formatter.section(heading):
                    formatter.write_dl(records, col_max=24)
