"""Losses, optimisers and schedules. Configs name them as they are exported here."""

from emgdl.optim.losses import FocalLoss
from emgdl.optim.muon import MuonAndAdamW
from emgdl.optim.schedules import Cosine, OneCycle

__all__ = ["Cosine", "FocalLoss", "MuonAndAdamW", "OneCycle"]
