"""Everything that a run's settings define, built and checked before any work."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lightning import Trainer
from lightning.fabric.utilities.exceptions import MisconfigurationException
from pydantic import NonNegativeInt

from emgdl.data.chain import Chain
from emgdl.data.corpus import Corpus
from emgdl.data.datamodule import EmgDataModule, Loading
from emgdl.data.store import Store
from emgdl.errors import EmgdlError, require
from emgdl.evaluation.voting import Calls, Rule, pool
from emgdl.inference.checkpoint import Checkpoint, checkpoint_path
from emgdl.models.base import Classifier, build_model
from emgdl.settings import Settings, build, checked, configure
from emgdl.training.callbacks import Stopping
from emgdl.training.signals import Signals


class Job:
    def __init__(self, settings: Settings, folder: Path) -> None:
        self.settings, self.folder = settings, folder
        self.seconds: dict[str, float] = defaultdict(float)
        self.seed: int = checked("seed", settings["seed"], NonNegativeInt)
        self.vote: Rule = checked("vote", settings["vote"], Rule)
        self.refit: bool = checked("refit", settings["refit"], bool)
        self.loading = configure("loader", Loading, settings["loader"])
        self.stopping = configure("stopping", Stopping, settings["stopping"])
        self.init = (
            Checkpoint.load(checkpoint_path(str(settings["init"]))) if settings["init"] else None
        )
        self.augment = build("augment", settings["augment"])
        self.chain = Chain(settings)
        model = build_model(settings, self.chain, classes=2)
        model.check(self.loading)
        if self.init:
            build_model(settings, self.chain, len(self.init.classes)).start_from(
                self.init.members[0]
            )
        trainer = self.trainer(logger=False, enable_checkpointing=False)
        require((trainer.max_epochs or 0) > 0, "trainer.max_epochs must be at least 1. Raise it.")
        require(
            model.distributes or trainer.world_size == 1,
            "This model is fitted in one process, so it cannot use several devices. Use "
            "trainer=cpu; to use more cores, sweep with hydra/launcher=joblib.",
        )
        self.device = trainer.strategy.root_device

    def prepare(self) -> None:
        with self.timed("read"):
            self.corpus = Corpus(self.settings, self.chain)
        if self.init:
            require(
                self.init.classes == self.corpus.classes,
                f"init={self.settings['init']} knows the classes {self.init.classes}, and the data "
                f"have {self.corpus.classes}. Name them alike, or train without init.",
            )
        self.store = Store(self.corpus, self.chain)
        with self.timed("preprocess"):
            self.store.clean(self.device)
        with self.timed("features"):
            self.store.measure(self.device)
        with self.timed("quality"):
            self.signals = Signals(self.corpus, self.store)

    def trainer(self, **arguments: Any) -> Trainer:
        fixed = {
            "default_root_dir": self.folder,
            "enable_progress_bar": False,
            "enable_model_summary": False,
            "num_sanity_val_steps": 0,
            "use_distributed_sampler": False,  # the DataModule shares out the windows itself
        }
        try:
            return Trainer(**self.settings["trainer"] | fixed | arguments)
        except (MisconfigurationException, TypeError, ValueError) as error:
            raise EmgdlError(f"trainer: {error} Change it, or use trainer=cpu.") from error

    def model(self, fold: int) -> Classifier:
        torch.manual_seed(self.fold_seed(fold))
        model = build_model(
            self.settings, self.chain, len(self.corpus.classes), self.fold_seed(fold)
        )
        if self.init:
            model.start_from(self.init.members[fold % len(self.init.members)])
        model.trust = True  # it will load only what this run has saved
        return model

    def data(self, fold: int, model: Classifier, *, train_on_val: bool = False) -> EmgDataModule:
        return EmgDataModule(
            self.corpus,
            self.store,
            fold=fold,
            loading=self.loading,
            augment=self.augment,
            signals=model.reads_signal,
            seed=self.fold_seed(fold),
            train_on_val=train_on_val,
        )

    def fold_seed(self, fold: int) -> int:
        return int(np.random.SeedSequence([self.seed, fold]).generate_state(1)[0])

    def fold_folder(self, fold: int) -> Path:
        return self.folder / f"fold{fold}" if self.corpus.split.folds > 1 else self.folder

    def calls(self, rows: torch.Tensor, probabilities: torch.Tensor) -> dict[str, Calls]:
        windows = self.corpus.windows.iloc[rows.numpy()]
        return pool(windows, probabilities.double().numpy(), self.vote)

    @contextmanager
    def timed(self, stage: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.seconds[stage] += time.perf_counter() - start
