import numpy as np
import pytest
import sklearn.model_selection
import torch
from scipy import optimize
from sklearn.feature_selection import f_classif

import emgdl
from emgdl import EmgdlError
from emgdl.models.classical import estimator_file
from emgdl.models.classical import model as classical
from emgdl.models.scaler import Scaler
from emgdl.optim.conjugate import PolakRibiere


def minimised(loss, start, iterations):
    point = torch.tensor(start, requires_grad=True)
    optimizer = PolakRibiere([point], iterations)

    def closure():
        optimizer.zero_grad()
        (value := loss(point)).backward()
        return value

    optimizer.step(closure)
    return point.detach().numpy()


def test_conjugate_gradients_solve_least_squares():
    rng = np.random.default_rng(0)
    a, b = torch.tensor(rng.normal(size=(9, 5))), torch.tensor(rng.normal(size=9))
    found = minimised(lambda x: (a @ x - b).square().sum(), np.zeros(5), 20)
    assert found == pytest.approx(np.linalg.lstsq(a, b)[0], abs=1e-6)


def test_conjugate_gradients_descend_rosenbrocks_valley():
    found = minimised(
        lambda x: 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2, np.array([-1.2, 1]), 200
    )
    assert optimize.rosen(found) < 1e-8


def test_selection_ranks_as_anova_does():
    rng = np.random.default_rng(0)
    y = rng.integers(3, size=200)
    x = rng.normal(size=(200, 12)) + y[:, None] * rng.random(12)
    scaler = Scaler(12, top=4)
    table = torch.tensor(x)
    scaler.fit_and_scale_(table, torch.tensor(y))
    assert torch.equal(table, scaler(torch.tensor(x)))
    assert set(np.flatnonzero(scaler.gain)) == set(f_classif(x, y)[0].argsort()[-4:])


def test_scaling_sees_the_training_part_alone(train, tiny_data):
    overrides = ["model=logreg", "features=amplitude", "refit=false"]
    weights = torch.load(train(*overrides)[0] / "model.ckpt")["members"][0]
    training = tiny_data(*overrides).training_set()
    assert len(training.label) == 6 * 2 * 6  # subjects, sites and windows
    torch.testing.assert_close(weights["scaler.mean"], training.features.mean(0))


def test_inner_folds_keep_subjects_whole(train, monkeypatch):
    sizes = []

    class Watched(sklearn.model_selection.StratifiedGroupKFold):
        def split(self, x, y, groups):
            sizes.append(len(set(groups)))
            return super().split(x, y, groups)

    monkeypatch.setattr(classical, "StratifiedGroupKFold", Watched)
    train("model=dt", "refit=true")
    assert sizes == [6, 9]  # the training subjects, and then those with the validation subjects


def test_an_estimator_that_answers_otherwise_names_its_version(train, tmp_path):
    content = torch.load(train("model=nb")[0] / "model.ckpt")
    content["members"][0]["_extra_state"] |= {
        "sklearn": "0.1",
        "log_prior": torch.tensor([999.0, 0, 0]),
    }
    torch.save(content, tmp_path / "old.ckpt")
    with pytest.raises(EmgdlError, match=r"old\.ckpt.*scikit-learn==0\.1"):
        emgdl.load(tmp_path / "old.ckpt")


def test_only_listed_types_load():
    with pytest.raises(EmgdlError, match=r"builtins\.eval.*--trust"):
        estimator_file.loads(estimator_file.dumps({"f": eval}), trust=False)


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ("model=rf features=none", "features=multiscale"),
        ("features=none select.top=3", "no features to select"),
        ("features=none model.sequence=features", "features=multiscale"),
        ("model=mlp model.optimizer=cg", "batch_size=null"),
        ("model=svm model.estimator.kernel=cubic", "'kernel' parameter"),
        ("model=rf model.search={depth:[1]}", r"\bdepth\b"),
        ("callbacks=early_stopping split.val_fraction=0", "watches the validation part"),
        ("+trainer.callbacks=[3]", "not a Lightning Callback"),
        ("logger=csv +logger.csv.nme=a", "Its options are"),
        ("preprocess.lowpass_hz=10", "nothing would pass"),
    ],
)
def test_nonsense_is_refused_before_any_work(train, monkeypatch, overrides, cause):
    monkeypatch.delattr(emgdl.data.EmgDataModule, "prepare_on")
    with pytest.raises(EmgdlError, match=cause):
        train(*overrides.split())


def test_a_classical_model_refuses_several_devices(cli, tiny):
    status, _, err = cli("train", *tiny, "model=rf", "trainer.devices=2")
    assert status == 2
    assert "one process" in err
