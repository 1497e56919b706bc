"""The command that refits the method ``pretrained``."""

from pathlib import Path
from typing import Annotated

from typer import Option

import postforecasts.book.pretraining as pretraining
from postforecasts.datasets.project import data_file
from postforecasts.methods.pretrained.stored import SHIPPED


def pretrain(
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="Write the files here, and leave the shipped ones as they are."),
    ] = None,
    seed: Annotated[int, Option(min=0, help="Seeds the simulated ideal forecasts in the fit.")] = 0,
    left_out: Annotated[
        bool, Option(help="Also make the fits that leave each hub out, for the book.")
    ] = True,
) -> None:
    """Refit the method pretrained from the pinned data, and replace its coefficients. Takes a few minutes.

    \b
    Examples:
      postforecasts pretrain
      postforecasts pretrain --out refit --seed 1 --no-left-out
    """
    coefficients = out / SHIPPED.name if out else SHIPPED
    others = None
    if left_out:
        others = out / pretraining.LEFT_OUT_FILE if out else data_file(pretraining.LEFT_OUT_FILE)
    pretraining.pretrain(coefficients, others, seed, verbose=True)
    print(coefficients)
    if others:
        print(others)
