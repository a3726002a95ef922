"""A trained model in TensorBoard: its graph, and its embeddings of the test records."""

import io
import warnings
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from lightning.pytorch.utilities.seed import isolate_rng
from tensorboard.plugins import projector
from torch import Tensor
from torch.utils.tensorboard import SummaryWriter

from emgdl.contract import Embeds
from emgdl.data.batches import WindowDataset, evaluation_batch_size
from emgdl.data.datamodule import EmgDataModule
from emgdl.models.base import Classifier
from emgdl.training.events import JobEvents
from emgdl.training.run_folder import PROJECTOR
from emgdl.utils import storage

WINDOWS_PER_RECORD = 4  # all of them would take as long as the test itself


def write_views(events: JobEvents, model: Classifier, data: EmgDataModule, *, embeds: bool) -> None:
    """`embeds` shows the test records. A model that cannot be shown does not end the run."""
    if not events.loggers or next(model.parameters(), None) is None:
        return
    dataset = WindowDataset(data.index.windows, data.cache, with_signal=model.reads_signal)
    model.eval()
    for logger in events.loggers:
        writer = events.writer(logger)
        with isolate_rng(), torch.no_grad():
            try:
                if embeds and isinstance(model, Embeds):
                    labels, vectors = _record_embeddings(model, dataset, data)
                    _write_projector(Path(logger.log_dir), data.fold, labels, vectors)
                if data.fold == 0:
                    _write_graph(writer, model, _inputs(model, dataset, data.rows("test")[:2]))
            except (OSError, MemoryError):
                raise
            except Exception as error:  # tracing a user's model can raise anything
                cause = str(error).strip().partition("\n")[0]
                writer.add_text("not_shown", f"    The graph or embeddings: {cause}", data.fold)
        writer.close()


def _inputs(model: Classifier, dataset: WindowDataset, rows: np.ndarray) -> tuple[Tensor, Tensor]:
    batch = dataset[rows]
    like = next(model.parameters())
    return batch.signal.to(like), batch.features.to(like)


def _write_graph(writer: SummaryWriter, model: Classifier, inputs: tuple[Tensor, Tensor]) -> None:
    signal, features = inputs
    with warnings.catch_warnings(action="ignore"), redirect_stdout(io.StringIO()):
        writer.add_graph(model, (signal, model.scaler(features)))


def _record_embeddings(
    model: Classifier, dataset: WindowDataset, data: EmgDataModule
) -> tuple[pd.DataFrame, np.ndarray]:
    """Each test record's labels, and its mean over a few evenly spaced windows."""
    assert isinstance(model, Embeds)
    rows = data.rows("test")
    chosen = []
    for places in data.index.windows.iloc[rows].groupby("record").indices.values():
        shares = np.array_split(places, min(WINDOWS_PER_RECORD, len(places)))
        chosen += [share[len(share) // 2] for share in shares]
    rows = rows[chosen]
    size = evaluation_batch_size(data.pipeline.window, with_signal=model.reads_signal)
    batches = (_inputs(model, dataset, rows[k : k + size]) for k in range(0, len(rows), size))
    vectors = torch.cat([model.embed_windows(*batch).float().cpu() for batch in batches])
    windows = data.index.windows.iloc[rows]
    labels = windows.groupby("record")[["class", "subject", "cohort"]].first()
    labels["cohort"] = labels["cohort"].replace("", data.cohort.name)
    labels = _without_names(labels, data)
    return labels, pd.DataFrame(vectors.numpy()).groupby(windows["record"].array).mean().to_numpy()


def _without_names(labels: pd.DataFrame, data: EmgDataModule) -> pd.DataFrame:
    """A laboratory's own subjects and cohorts are named after folders, so they get numbers."""
    own = [info.record for info in data.index.records if not info.record.public_id]
    names = {
        "subject": sorted({record.subject for record in own}),
        "cohort": sorted({record.cohort or data.cohort.name for record in own}),
    }
    numbers = {
        column: {name: f"{column} {k}" for k, name in enumerate(values, 1)}
        for column, values in names.items()
    }
    return labels.replace(numbers) if own else labels


def _write_projector(folder: Path, fold: int, labels: pd.DataFrame, vectors: np.ndarray) -> None:
    """A tensor for each fold, since each fold's model has a space of its own."""
    lines = [labels.columns, *labels.to_numpy()]
    text = "".join("\t".join(" ".join(cell.split()) for cell in line) + "\n" for line in lines)
    storage.write(folder / PROJECTOR / f"fold{fold}-labels.tsv", text)
    text = "".join("\t".join(f"{value:.6g}" for value in row) + "\n" for row in vectors)
    storage.write(folder / PROJECTOR / f"fold{fold}-vectors.tsv", text)
    config = projector.ProjectorConfig()
    for file in sorted((folder / PROJECTOR).glob("fold*-vectors.tsv")):
        name = file.name.partition("-")[0]
        config.embeddings.add(
            tensor_name=f"test records, {name}",
            tensor_path=f"{PROJECTOR}/{file.name}",
            metadata_path=f"{PROJECTOR}/{name}-labels.tsv",
        )
    storage.write(folder / "projector_config.pbtxt", str(config))
