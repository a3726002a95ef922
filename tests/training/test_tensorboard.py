import re
import shutil
from io import BytesIO

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from sklearn.metrics import recall_score, roc_auc_score
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.plugins.hparams import metadata
from torch import tensor

from emgdl.evaluation.epochs import level_scores
from emgdl.training.callbacks import BestEpoch
from emgdl.training.labels import job_name
from emgdl.training.overrides import compose

FOLDS = ["model=mlp", "features=amplitude", "split.folds=2", "refit=true"]
TIME = "2030-01-02_03-04-05_000006"


def runs_in(folder):
    found = {file.parent for file in folder.rglob("events.out.tfevents.*")}
    return sorted(place.relative_to(folder).as_posix() for place in found)


def events_in(folder):
    (name,) = runs_in(folder)
    return EventAccumulator(str(folder / name), purge_orphaned_data=False).Reload()


def curves_in(folder):
    events = events_in(folder)
    # Lightning logs the epoch's number along with every other score, and so repeats it.
    tags = [tag for tag in events.Tags()["scalars"] if not tag.startswith("epoch")]
    return {tag: sorted((p.step, p.value) for p in events.Scalars(tag)) for tag in tags}


def hparams_in(folder):
    content = events_in(folder).PluginTagToContent("hparams")
    experiment = metadata.parse_experiment_plugin_data(content[metadata.EXPERIMENT_TAG])
    row = metadata.parse_session_start_info_plugin_data(content[metadata.SESSION_START_INFO_TAG])
    columns = sorted(experiment.hparam_infos, key=lambda c: (not c.differs, c.name))  # as it shows
    values = {c.display_name: row.hparams[c.name] for c in columns if c.name in row.hparams}
    shown = {name: getattr(value, value.WhichOneof("kind")) for name, value in values.items()}
    return shown, [metric.name.tag for metric in experiment.metric_infos]


@pytest.fixture(scope="module")
def folded(train, tmp_path_factory):
    return train(*FOLDS, folder=tmp_path_factory.mktemp("runs") / TIME)


def test_folds_and_refits_are_curves_of_one_named_run(folded):
    folder, metrics = folded
    (name,) = runs_in(folder)
    assert name.startswith("model=mlp,features=amplitude,")
    assert (folder / "fold1/model.ckpt").is_file()
    curves = curves_in(folder)
    for fold, result in enumerate(metrics["folds"]):
        history = result["history"]
        for tag in ("val/loss", "val/record/macro_auroc", "val/record/recall/myopathy"):
            values = [value for _, value in curves[f"{tag}/fold{fold}"]]
            assert values == pytest.approx([epoch[tag] for epoch in history])
        steps, losses = np.array(curves[f"step/loss/fold{fold}"]).T
        assert steps.tolist() == list(range(len(steps)))
        by_epoch = losses.reshape(2, -1).mean(axis=1)
        assert by_epoch == pytest.approx([epoch["train/loss"] for epoch in history])
        assert len({rate for _, rate in curves[f"step/learning_rate/fold{fold}"]}) == len(steps)
        assert f"step/loss/fold{fold}_refit" in curves


def test_the_row_of_hparams(folded):
    folder, metrics = folded
    row, scores = hparams_in(folder)
    assert list(row.items())[:7] == [
        ("data", "simulated"),
        ("model", "mlp"),
        ("denoise", "none"),
        ("features", "amplitude"),
        ("split and seed", "subject, 0"),
        ("split", "subject"),
        ("seed", 0),
    ]
    assert row["split.folds"] == 2
    assert re.fullmatch("v+t+", "".join(tag[0] for tag in scores))
    curves = curves_in(folder)
    expected = metrics["validation"]["record"]["balanced_accuracy"]
    assert curves[scores[0]] == [(0, pytest.approx(expected))]
    assert curves["test/record/macro_auroc"] == [
        (0, pytest.approx(metrics["record"]["macro_auroc"]))
    ]


def test_the_projector_has_each_folds_test_records(folded):
    folder, _ = folded
    place = folder / runs_in(folder)[0]
    records = pd.read_csv(folder / "predictions.csv").groupby("record").first()
    for fold, tested in records.groupby("fold"):
        labels = pd.read_csv(place / f"projector/fold{fold}-labels.tsv", sep="\t")
        assert list(labels) == ["class", "subject", "cohort"]
        assert labels["subject"].tolist() == tested["subject"].tolist()
        assert labels["class"].tolist() == tested["label"].tolist()
        vectors = np.loadtxt(place / f"projector/fold{fold}-vectors.tsv")
        assert len(np.unique(vectors, axis=0)) == len(tested)
        assert f"fold{fold}-vectors.tsv" in (place / "projector_config.pbtxt").read_text()


def test_the_graph_and_the_windows(trained):
    assert runs_in(trained[0]) == ["."]
    events = events_in(trained[0])
    assert "aten::lstm" in {node.op for node in events.Graph().node}
    (image,) = events.Images("signals/windows")
    assert Image.open(BytesIO(image.encoded_image_string)).size == (image.width, image.height)


@pytest.mark.release
def test_logging_changes_no_number(train):
    folders = [train("split.folds=2", f"logger={name}")[0] for name in ("tensorboard", "none")]
    first, second = ((folder / "predictions.csv").read_text() for folder in folders)
    assert first == second


def test_a_resumed_run_draws_each_point_once(train, folded, tmp_path, monkeypatch):
    def stop_before_the_checkpoint(self, trainer, model):
        if trainer.current_epoch == 1:
            raise ZeroDivisionError
        end_epoch(self, trainer, model)

    end_epoch = BestEpoch.on_train_epoch_end
    with monkeypatch.context() as patch:
        patch.setattr(BestEpoch, "on_train_epoch_end", stop_before_the_checkpoint)
        with pytest.raises(ZeroDivisionError):
            train(*FOLDS, folder=tmp_path / TIME)
    assert len(curves_in(tmp_path)["val/loss/fold0"]) == 2
    train(*FOLDS, "resume=true", folder=tmp_path / TIME)
    assert curves_in(tmp_path) == curves_in(folded[0])


def test_overwrite_removes_the_old_events(train, folded, tmp_path):
    folder = shutil.copytree(folded[0], tmp_path / TIME)
    train("model=nb", "features=amplitude", "overwrite=true", folder=folder)
    assert hparams_in(folder)[0]["model"] == "nb"
    assert not list(folder.glob("model=mlp*"))


@pytest.mark.release
def test_a_sweep_names_its_jobs(cli, tiny, tmp_path, no_rendering):
    status, *_ = cli(
        "train", "-m", *tiny, "features=amplitude", "model=nb,lda", "hydra.sweep.dir=s"
    )
    assert status == 0
    names = [name.partition(",")[0] for name in runs_in(tmp_path / "s")]
    assert names == ["0/model=nb", "1/model=lda"]
    assert (tmp_path / "s/1/metrics.json").is_file()


@pytest.mark.parametrize(
    ("overrides", "name"),
    [
        ([], "defaults"),
        (["model.lr=0.01", "features=[amplitude,muap]"], "features=amplitude+muap,model.lr=0.01"),
        (["data=folder", "data.root=Smith"], "data=folder,data.root=set"),
        (["init=/home/Smith/run"], "init=set"),
        (
            ["+data.where={muscle:biceps,name:Smith}"],
            "data.where.muscle=biceps,data.where.name=set",
        ),
        (["data.classes=['a:b*',c]"], "data.classes=a_b_+c"),
    ],
)
def test_a_name_is_safe(overrides, name):
    assert job_name(compose(overrides), overrides, []) == name


def test_auroc_and_recall_agree_with_scikit_learn():
    label = np.arange(30) % 3
    windows = pd.DataFrame({"label": label, "record": range(30), "subject": range(30)})
    windows["window"] = windows.index
    probabilities = np.random.default_rng(0).dirichlet(np.ones(3), 30)
    scores = level_scores(windows, tensor(probabilities), "mean", list("abc"))
    expected = roc_auc_score(label, probabilities, multi_class="ovr")
    assert scores["record/macro_auroc"] == pytest.approx(expected)
    recalls = recall_score(label, probabilities.argmax(axis=1), average=None)
    assert [scores[f"record/recall/{name}"] for name in "abc"] == pytest.approx(recalls)
    alone = level_scores(windows[::3], tensor(probabilities[::3]), "mean", list("abc"))
    assert not {"record/macro_auroc", "record/recall/b"} & set(alone)
