"""Progress and learning curves of a run."""

import sys
from pathlib import Path
from typing import Any

import lightning

from fecgnet.atomic import atomic_path, write_text

_COLUMNS = ("train_loss", "validation_loss")


class Curves(lightning.Callback):
    """After each epoch prints a line and rewrites curves.csv; at the end draws curves.png.

    The rows travel in the checkpoint, so a resumed run keeps its whole curve.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.rows: list[list[float]] = []

    def state_dict(self) -> dict[str, Any]:
        return {"rows": self.rows}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.rows = state_dict["rows"]

    def on_train_epoch_end(self, trainer: lightning.Trainer, pl_module: Any) -> None:
        losses = [float(trainer.callback_metrics.get(name, "nan")) for name in _COLUMNS]
        self.rows.append([trainer.global_step, *losses])
        if trainer.is_global_zero:
            lines = [f"{step},{train:.5f},{held:.5f}\n" for step, train, held in self.rows]
            write_text(self.folder / "curves.csv", f"step,{','.join(_COLUMNS)}\n{''.join(lines)}")
            print(
                f"{self.folder.name}: step {trainer.global_step}/{pl_module.steps}, "
                f"loss {losses[0]:.4f}, validation {losses[1]:.4f}",
                file=sys.stderr,
                flush=True,
            )

    def on_train_end(self, trainer: lightning.Trainer, pl_module: Any) -> None:
        if not (trainer.is_global_zero and self.rows):
            return
        from matplotlib.figure import Figure

        figure = Figure(figsize=(6, 4), layout="constrained")
        axes = figure.add_subplot(title=self.folder.name, xlabel="step", ylabel="loss")
        steps, *losses = zip(*self.rows, strict=True)
        for name, values in zip(_COLUMNS, losses, strict=True):
            axes.plot(steps, values, marker=".", label=name.removesuffix("_loss"))
        axes.legend()
        with atomic_path(self.folder / "curves.png") as partial:
            figure.savefig(partial)
