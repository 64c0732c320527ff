"""What the commands that need torch share."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import click

from fecgnet.cli.options import Command
from fecgnet.errors import InputError

_TRAIN_EXTRA = ("lightning", "onnx", "safetensors", "torch")

_OPTIONS = (
    click.argument("labelled_set", metavar="SET", type=click.Path(path_type=Path)),
    click.option(
        "--steps",
        type=click.IntRange(min=1),
        default=4000,
        show_default=True,
        metavar="N",
        help="Optimiser steps for the detector; the other networks take a quarter as many.",
    ),
    click.option("--seed", type=click.IntRange(0, 2**32 - 1), default=0, metavar="N"),
    click.option(
        "--labels",
        type=click.Choice(["references", "classical"]),
        default="references",
        show_default=True,
        help="Use sound references where there are any, or the gated Ic4FECG labels alone.",
    ),
    click.option("--standalone", is_flag=True, help="Also train the standalone model."),
    click.option("--accelerator", default="auto", help="Passed to Lightning: cpu, gpu, ..."),
    click.option("--devices", default="1", help="Passed to Lightning: a count, a list or auto."),
    click.option("--strategy", default="auto", help="Passed to Lightning: ddp, ..."),
    click.option("--num-nodes", type=click.IntRange(min=1), default=1, help="Passed to Lightning."),
    click.option(
        "--precision",
        default="auto",
        help="Passed to Lightning. auto is bf16-mixed on a CPU that has it, else 32-true.",
    ),
)


def training_options(function: Command) -> Command:
    """Add the labelled set, the recipe's options and those that go to Lightning."""
    for option in reversed(_OPTIONS):
        function = option(function)
    return function


@contextmanager
def train_extra() -> Iterator[None]:
    """Turn the failure to import a training package into advice."""
    try:
        yield
    except ModuleNotFoundError as error:
        if error.name not in _TRAIN_EXTRA:
            raise
        raise InputError(
            f"this command needs {error.name}: install the train extra, "
            "with pip install '.[train]' in a clone of fecgnet"
        ) from error
