"""Options that several commands share."""

import functools
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

Command = Callable[..., Any]


def _leads(ctx: click.Context, param: click.Parameter, text: str | None) -> list[str | int] | None:
    """Parse a comma list of names or indices. An empty text means no leads."""
    if text is None:
        return None
    words = [word.strip() for word in text.split(",") if word.strip()]
    return [int(word) if word.isdecimal() else word for word in words]


def _rate(ctx: click.Context, param: click.Parameter, hz: float | None) -> float | None:
    if hz is not None and not (math.isfinite(hz) and hz > 0):
        raise click.BadParameter(f"{hz:g} is not a positive number of Hz")
    return hz


# One flag for each keyword of `fecgnet.read`.
READING_FLAGS: dict[str, dict[str, Any]] = {
    "fs": {
        "type": float,
        "callback": _rate,
        "metavar": "HZ",
        "help": "Sampling rate, for files that do not give it.",
    },
    "abdominal": {
        "callback": _leads,
        "metavar": "LEADS",
        "help": "Abdominal leads: a comma list of names, or of indices from 0.",
    },
    "thoracic": {
        "callback": _leads,
        "metavar": "LEADS",
        "help": "Chest leads, in the same way; '' for none.",
    },
}


def reading_options(function: Command) -> Command:
    """Add the reading flags, and pass those given as `reading`, for ``read(path, **reading)``."""

    @functools.wraps(function)
    def gather(**options: Any) -> Any:
        flags = {name: options.pop(name) for name in READING_FLAGS}
        reading = {name: value for name, value in flags.items() if value is not None}
        return function(reading=reading, **options)

    command: Command = gather
    for name, settings in reversed(READING_FLAGS.items()):
        command = click.option(f"--{name.replace('_', '-')}", **settings)(command)
    return command


paths_argument = click.argument(
    "paths", nargs=-1, required=True, metavar="PATH...", type=click.Path(path_type=Path)
)

models_option = click.option(
    "--models",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="Use the ONNX models that `fecgnet export` wrote here, not the shipped ones.",
)

jobs_option = click.option(
    "--jobs",
    "-j",
    type=click.IntRange(min=0),
    default=1,
    show_default=True,
    metavar="N",
    help="Records to process at once; 0 for one per core.",
)

scheduler_option = click.option(
    "--scheduler",
    metavar="ADDRESS",
    help="Run on this Dask scheduler, whose workers must see the same files.",
)

force_option = click.option(
    "--force", is_flag=True, help="Compute again the records that --out already holds."
)
