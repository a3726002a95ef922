import pandas as pd
import torch
from scipy.spatial.distance import cdist
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from torch.testing import assert_close

from emgdl.checkpoint.legacy.laboratories import Laboratories, Records

EFFECTS = torch.tensor([[0.0, 0, 0], [2, 0, 1], [0, 2, -1]])


def cohort(people, offset=0.0, name="a", seed=0):
    generator = torch.Generator().manual_seed(seed)
    label = torch.arange(3).repeat(people)
    noise = torch.randn(len(label), 3, generator=generator) @ torch.ones(3, 3).triu()
    names = [f"{name}{k}" for k in range(len(label))]
    facts = {"cohort": name, "subject": names, "record": names, "label": label, "weight": 1.0}
    return Records(EFFECTS[label] + offset + noise, pd.DataFrame(facts))


def fitted(*cohorts):
    labs = Laboratories(3, 3)
    for records in cohorts:
        labs.fit(records)
    return labs


def test_one_laboratory_is_a_linear_discriminant():
    records = cohort(50)
    x = records.features.double().numpy()
    peer = LinearDiscriminantAnalysis(solver="lsqr").fit(x, records.table["label"])
    inverse = torch.tensor(peer.covariance_).inverse().numpy()
    expected = torch.tensor(cdist(x, peer.means_, "mahalanobis", VI=inverse) ** 2).float()
    distances = fitted(records).distances(records.features, slice(None), 0)[:, 0]
    assert_close(distances, expected, rtol=2e-3, atol=1e-3)


def test_an_earlier_laboratory_steadies_the_classes_but_not_the_offset():
    errors = torch.zeros(2)
    for seed in range(1, 21):
        new = cohort(2, offset=10, name="b", seed=seed)
        for k, labs in enumerate([fitted(new), fitted(cohort(200), new)]):
            errors[k] += (labs.means[0] - EFFECTS - 10).square().mean()
    assert errors[1] < 0.7 * errors[0]


def test_a_cohort_of_healthy_people_borrows_the_other_classes():
    first, second = cohort(200), cohort(200, offset=10, name="b", seed=1)
    healthy = (second.table["label"] == 0).to_numpy()
    features = torch.cat([first.features, second.features[healthy.copy()]])
    labs = fitted(Records(features, pd.concat([first.table, second.table[healthy]])))
    assert_close(labs.means[1], EFFECTS + 10, atol=0.4, rtol=0)
