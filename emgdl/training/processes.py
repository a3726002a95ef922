"""The processes of one run: how many there are, who starts them, and which is the first."""

import os

import torch
from lightning.fabric.plugins.environments import (
    ClusterEnvironment,
    LightningEnvironment,
    SLURMEnvironment,
    TorchElasticEnvironment,
)
from lightning.fabric.utilities.rank_zero import rank_zero_only

from emgdl.errors import require
from emgdl.settings import Settings, checked


class Processes:
    """Lightning takes every SLURM task for a rank of one run. Here, the settings decide."""

    def __init__(self, trainer: Settings) -> None:
        self.per_node = _device_count(trainer)
        self.nodes: int = checked("trainer.num_nodes", trainer.get("num_nodes", 1), int)
        self.count = self.per_node * self.nodes
        self.tasks = int(os.environ.get("SLURM_NTASKS", 1))
        self.rank = 0
        if self.count > 1:
            names = ["RANK", "LOCAL_RANK", "NODE_RANK", "SLURM_PROCID"]
            self.rank = max(int(os.environ.get(name, 0)) for name in names)
        else:
            # Lightning's loggers go by this, which it took from SLURM_PROCID on import.
            rank_zero_only.rank = 0  # type: ignore[attr-defined]

    @property
    def is_first(self) -> bool:
        return self.rank == 0

    def environment(self) -> ClusterEnvironment | None:
        """What Lightning is to use under SLURM, in place of the one that it would detect."""
        if not SLURMEnvironment.detect() or (self.count > 1 and TorchElasticEnvironment.detect()):
            return None
        if self.count == 1 or self.tasks == self.nodes == 1:
            return LightningEnvironment()  # which starts any further processes itself
        per_node = os.environ.get("SLURM_NTASKS_PER_NODE")
        require(
            self.tasks == self.count and per_node == str(self.per_node),
            f"SLURM started {self.tasks} tasks with --ntasks-per-node={per_node or 'unset'}, and "
            f"the run has trainer.devices={self.per_node} and trainer.num_nodes={self.nodes}. "
            f"Change those, or submit with --nodes={self.nodes} --ntasks-per-node={self.per_node}.",
        )
        return SLURMEnvironment(auto_requeue=False)


def _device_count(trainer: Settings) -> int:
    devices = trainer.get("devices", "auto")
    if isinstance(devices, list):
        return len(devices)
    if str(devices) in ("auto", "-1"):
        return 1 if trainer.get("accelerator") == "cpu" else max(1, torch.cuda.device_count())
    if "," in str(devices):
        return len(str(devices).strip(",").split(","))
    return checked("trainer.devices", devices, int)
