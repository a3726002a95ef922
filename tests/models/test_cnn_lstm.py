import numpy as np
import pytest
import torch
from scipy.spatial.distance import mahalanobis
from torch.testing import assert_close

from emgdl.architectures.octaves import OctaveStatistics, octave_bands
from emgdl.models import CnnLstm, Shape
from emgdl.models.familiarity import Familiarity
from emgdl.optim.muon import MuonAndAdamW, orthogonalised
from emgdl.training.overrides import compose

FS = 8000
TIME = torch.arange(FS) / FS


@pytest.mark.parametrize(("hz", "band"), [(3000, 0), (1400, 1), (350, 3), (88, 5), (10, 7)])
def test_a_tone_lies_in_its_octave(hz, band):
    bands = octave_bands((2 * torch.pi * hz * TIME).sin()[None])
    assert np.argmax([part.square().mean() for part in bands]) == band


def test_the_statistics_show_a_firing_rhythm_but_not_a_wavering_effort():
    noise = torch.randn(20, FS, generator=torch.Generator().manual_seed(0))
    steady, wavering, firing = (
        OctaveStatistics(FS)(noise * (1 + depth * (2 * torch.pi * hz * TIME).sin())).mean(dim=0)
        for hz, depth in ((0, 0), (1, 0.3), (13, 0.3))
    )
    assert (wavering - steady)[-30:].abs().max() < 0.1
    assert (firing - steady)[-29] > 1  # the band at 11 to 16 Hz, of the highest octave


@pytest.mark.parametrize("samples", [250, 4001])
def test_any_window_trains_even_alone_and_flat(samples):
    model = CnnLstm(Shape(3, 0, samples, FS))
    for signal in (torch.randn(1, samples), torch.zeros(2, samples)):
        model(signal, signal[:, :0]).sum().backward()
    assert all(parameter.grad.isfinite().all() for parameter in model.parameters())


def test_orthogonalising_keeps_the_singular_vectors():
    matrix = torch.randn(8, 40, generator=torch.Generator().manual_seed(0))
    left, _, right = torch.linalg.svd(matrix, full_matrices=False)
    values = left.T @ orthogonalised(matrix) @ right.T
    assert_close(values, values.diag().diag(), atol=1e-4, rtol=0)
    assert (values.diag() - 1).abs().max() < 0.35


@pytest.mark.parametrize("shape", [(8, 20), (32, 8)], ids=["wide", "tall"])
def test_a_muon_step_is_torchs(shape):
    torch.manual_seed(0)
    ours, theirs = (torch.nn.Parameter(torch.zeros(shape)) for _ in range(2))
    optimizers = [
        MuonAndAdamW([{"params": [ours], "muon": True}], lr=0.1, weight_decay=0),
        torch.optim.Muon([theirs], lr=0.1, weight_decay=0, momentum=0.9),
    ]
    for _ in range(3):
        ours.grad = torch.randn(shape)
        theirs.grad = ours.grad.clone()
        for optimizer in optimizers:
            optimizer.step()
    assert_close(ours, theirs, atol=0.01, rtol=0)  # torch's works in bfloat16
    assert ours.abs().max() > 0.05


def test_familiarity_is_a_mahalanobis_distance_with_a_held_out_limit():
    torch.manual_seed(0)
    mixing = torch.randn(4, 4)
    training, others = (torch.randn(4000, 4) @ mixing for _ in range(2))
    familiarity = Familiarity(4)
    familiarity.fit(training, training)
    covariance = training[::2].T.cov()
    shrunk = 0.9 * covariance + 0.1 * covariance.trace() / 4 * torch.eye(4)
    expected = mahalanobis(others[0], training[::2].mean(dim=0), shrunk.inverse())
    assert familiarity(others)[0] == pytest.approx(expected, rel=1e-3)
    unfamiliar = (familiarity(others) > familiarity.limit).float().mean()
    assert unfamiliar == pytest.approx(0.025, abs=0.01)


def test_only_a_network_that_reads_features_brings_some_in():
    assert not compose(["select.top=5", "model.feature_dropout=0.2"])["features"]
    assert "multiscale" in compose(["model.sequence=features"])["features"]
    assert list(compose(["model.sequence=features", "features=muap"])["features"]) == ["muap"]
