"""Every model trains, saves, loads and predicts in the same way."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import emgdl
from emgdl.settings import options

SMALL = {"rf": ["model.estimator.n_estimators=10"], "boost": ["model.estimator.max_iter=10"]}
NETWORKS = {
    "network",
    "cnn_lstm",
    "resnet",
    "inception",
    "transformer",
    "filterbank",
    "ensemble",
    "minirocket",
}
# test_networks.py has the networks, and the cases below have the four others.
OTHERS = sorted(set(options("model")) - NETWORKS - {"svm", "knn", "logreg", "mlp"})
MODELS = [[f"model={name}", *SMALL.get(name, [])] for name in OTHERS] + [
    ["model=cnn_lstm", "features=amplitude"],
    ["model=cnn_lstm", "features=amplitude", "model.sequence=features"],
    ["model=mlp", "model.optimizer=cg", "model.dropout=0", "loader.batch_size=null"],
    ["model=svm", "model.estimator.kernel=poly", "model.ensemble=bagging"],
    ["model=svm", "model.estimator.kernel=linear", "data.classes=[healthy,myopathy]"],
    ["model=knn", "model.ensemble=subspace", "features=[amplitude,muap]", "select.top=6"],
    ["model=logreg", "model.search={C:[0.1,1]}", "vote=majority", "preprocess.decimation=2"],
]
RENDERED = [["model=lda"], MODELS[-3]]  # with importances, and with two classes


@pytest.mark.parametrize("overrides", MODELS, ids=" ".join)
def test_a_checkpoint_repeats_its_run(train, overrides):
    folder, _ = train(*overrides, "refit=true", render=overrides in RENDERED)
    assert list(folder.glob("events.out.tfevents.*"))
    predictor = emgdl.load(folder)
    for (name, label), rows in pd.read_csv(folder / "predictions.csv").groupby(["record", "label"]):
        site = {"subject": int(name[-4:-2]), "site": int(name[-1]), "duration_s": 3}
        result = predictor.predict(emgdl.Recording(emgdl.simulate(label, **site).signal, 8000))
        assert_allclose(result.window_probabilities, rows.filter(like="p_"), atol=1e-4)
