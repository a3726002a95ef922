"""The five published systems, under their protocols and strictly: python -m benchmarks.papers"""

import typer

from benchmarks.common import each, publish, sized, trained
from emgdl.settings import Settings

DENOISERS = each(["none", "emd", "vmd", "wtd", "gcd_paper"])
CEPEDA = {
    "rf": [75.51, 73.99, 66.16, 72.98, 99.48],
    "cnn_lstm": [74.31, 71.54, 74.06, 72.80, 89.18],
    "ann": [80.56, 77.02, 71.46, 75.00, 87.08],
    "dt": [78.28, 76.77, 71.72, 74.24, 94.92],
}
BAGGED = " model.ensemble=bagging model.members=5"
UNSEEN = ["split=subject", "split.folds=5", "split.val_fraction=0"]
ON_EMGLAB = ["data=emglab", *UNSEEN]
CEPEDA_ON_EMGLAB = [*ON_EMGLAB, "data.duration_s=2", "model.estimator.n_estimators=50"]
KEHRI_ON_EMGLAB = [*ON_EMGLAB, "data.duration_s=10", "preprocess.hop_s=null"]
# A name, the experiment and its changes, the published accuracy, its level, and the strict version.
SYSTEMS = [
    (
        "Cepeda: forest, `gcd_paper`",
        "cepeda2024 model=rf denoise=gcd_paper",
        0.9948,
        "window",
        CEPEDA_ON_EMGLAB,
    ),
    (
        "Abdel-Maboud: bagged forest",
        "abdelmaboud2023 model=rf model.ensemble=bagging model.members=5",
        0.990,
        "window",
        UNSEEN,
    ),
    ("Jose: MLP and vote", "jose2020", 0.9987, "record", UNSEEN),
    ("Jose: MLP, no decimation", "jose2020 preprocess.decimation=1", 0.863, "record", UNSEEN),
    (
        "Jose: quadratic SVM, no decimation",
        "jose2020 preprocess.decimation=1 model=svm",
        0.860,
        "record",
        UNSEEN,
    ),
    ("Kehri: polynomial SVM", "kehri2018", 0.95, "window", KEHRI_ON_EMGLAB),
    (
        "Kehri: the same, no overlap",
        "kehri2018 preprocess.hop_s=null",
        0.95,
        "window",
        KEHRI_ON_EMGLAB,
    ),
    (
        "Kehri: the same, envelope at 375 Hz",
        "kehri2018 preprocess.envelope_hz=375",
        0.95,
        "window",
        KEHRI_ON_EMGLAB,
    ),
    ("Kehri: RBF SVM", "kehri2018 model.estimator.kernel=rbf", 0.883, "window", KEHRI_ON_EMGLAB),
    ("Kehri: ANN", "kehri2018 model=ann", 0.933, "window", KEHRI_ON_EMGLAB),
    ("Khan: logistic regression", "khan2019", 0.951, "record", UNSEEN),
    ("Khan: SVM", "khan2019 model=svm", 0.941, "record", UNSEEN),
]


def metrics_of(experiment: str, *more: str) -> Settings:
    smaller = sized([], ["split.folds=1", "data.duration_s=2", "model.estimator.n_estimators=2"])
    return trained(*f"experiment={experiment}".split(), *more, *smaller)[1]


def accuracy(experiment: str, *more: str, level: str = "window") -> float:
    return metrics_of(experiment, *more)[level]["accuracy"]


def systems() -> list[list[str]]:
    rows = []
    for name, experiment, published, level, strict in each(SYSTEMS):
        unseen = metrics_of(experiment, *strict)
        figures = [published, accuracy(experiment, level=level), unseen[level]["accuracy"]]
        balanced = (
            f"{unseen[level]['balanced_accuracy']:.3f} (chance {1 / len(unseen['classes']):.2f})"
        )
        rows.append([name, level, *(f"{figure:.3f}" for figure in figures), balanced])
    return rows


def cepeda() -> list[list[str]]:
    rows = []
    for model, published in each(CEPEDA.items()):
        runs = [f"cepeda2024 model={model} denoise={denoiser}" for denoiser in DENOISERS]
        rows.append([f"`{model}`", "published", *(f"{figure:.1f}" for figure in published)])
        for protocol, more in {
            "ours, random split": [],
            "ours, time split": ["split=time"],
        }.items():
            rows.append(["", protocol, *(f"{100 * accuracy(run, *more):.1f}" for run in runs)])
    unshifted = [f"cepeda2024 denoise={denoiser} preprocess.shift=false" for denoiser in DENOISERS]
    return [
        *rows,
        [
            "`rf`",
            "ours, random split, no shift",
            *(f"{100 * accuracy(run):.1f}" for run in unshifted),
        ],
    ]


def splits() -> list[list[str]]:
    """The two systems of emgdb, on one cohort under both splits."""
    rows = []
    for name, experiment, _, _, strict in each((SYSTEMS[0], SYSTEMS[5])):
        by_window = [o.replace("split=subject", "split=window") for o in strict]
        figures = (accuracy(experiment, *overrides) for overrides in (by_window, strict))
        rows.append([name, *(f"{figure:.3f}" for figure in figures)])
    return rows


def main(only: str | None = None, write: bool = False) -> None:
    ours = ["published", "ours, same protocol", "ours, unseen patients"]
    tables = {
        "systems": (["system", "per", *ours, "balanced accuracy, unseen patients"], systems),
        "splits": (["system", "emglab, split by window", "emglab, split by subject"], splits),
        "cepeda": (["model", "", *(f"`{name}`" for name in DENOISERS)], cepeda),
    }
    for name in [only] if only else tables:
        header, rows = tables[name]
        publish("papers.md", name, header, rows(), write)


if __name__ == "__main__":
    typer.run(main)
