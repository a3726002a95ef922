"""What every feature set guarantees."""

from collections.abc import Mapping

import torch
from torch import Tensor, nn

from emgdl.dsp.frames import Signals, as_signals, as_tensor, by_rows, mirror, same_kind
from emgdl.errors import require
from emgdl.settings import RemembersArguments
from emgdl.utils.devices import without_autocast

CHUNK = 1 << 18  # samples at a time
MIN_SAMPLES = 2
ABSURD_MV = 1e8


class FeatureSet(nn.Module, RemembersArguments):
    """The base class of feature sets. A subclass sets `names` and provides `measure`.

    It maps (batch, time) windows in mV to a (batch, len(names)) table. A NumPy array gives a
    NumPy array.

    Attributes:
        names: The columns' names.
        min_samples: Shorter windows are extended by their mirror image.
        whole_signal: A pipeline gives it a record's whole signal, in place of each window.
    """

    names: list[str]
    min_samples = MIN_SAMPLES
    whole_signal = False

    @torch.no_grad()
    def forward(self, windows: Signals) -> Signals:
        rows = as_signals(windows)
        require(rows.shape[-1], "The windows hold no samples. Pass a (batch, time) tensor.")
        if not rows.shape[0]:
            return same_kind(rows.new_empty(0, len(self.names)), windows)
        if rows.shape[-1] < self.min_samples:
            rows = mirror(rows, 0, self.min_samples - rows.shape[-1])
        with without_autocast(rows.device):
            table = by_rows(self.measure, rows, CHUNK)
        # Powers of absurd values overflow. Any other NaN is a fault, and is left in the table.
        overflows = rows.abs().amax(dim=-1, keepdim=True) > ABSURD_MV
        table = torch.where(overflows, table.nan_to_num(), table)
        return same_kind(table.reshape(*windows.shape[:-1], len(self.names)), windows)

    def measure(self, x: Tensor) -> Tensor:
        raise NotImplementedError


class Concatenation(nn.Module):
    """Several feature sets side by side, or none."""

    def __init__(self, sets: Mapping[str, nn.Module]) -> None:
        super().__init__()
        self.sets = nn.ModuleList(sets.values())
        self.keys = list(sets)
        self.names: list[str] = []
        for key, part in sets.items():
            names = getattr(part, "names", None)
            require(names, f"features.{key} does not name its columns. Give it a list, `names`.")
            self.names += [f"{key}.{name}" if len(sets) > 1 else name for name in names or ()]

    def forward(self, windows: Signals) -> Signals:
        x = as_tensor(windows)
        return same_kind(torch.cat([x[..., :0], *(part(x) for part in self.sets)], dim=-1), windows)
