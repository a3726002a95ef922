"""Building on the shipped network."""

import numpy as np
import pytest
import torch

import emgdl
from emgdl import EmgdlError

LAST_LAYER = {"members.network.dense.3.weight", "members.network.dense.3.bias"}


def changed_weights(folder):
    before, after = (emgdl.load(source).models[0] for source in (None, folder))
    state = before.state_dict()
    return {
        name
        for name, value in after.state_dict().items()
        if name.startswith("members.network.") and not torch.equal(value, state[name])
    }


def test_other_classes_get_a_new_last_layer_and_the_rest_can_be_frozen(train):
    with pytest.warns(UserWarning, match="last layer was replaced"):
        folder, metrics = train(
            "init=shipped",
            "denoise=none",
            "freeze=true",
            "data.classes=[myopathy,neuropathy]",
            "loader.min_batches=15",
        )
    assert changed_weights(folder) == LAST_LAYER
    assert metrics["record"]["balanced_accuracy"] > 0.7  # chance is 0.5


@pytest.mark.release
def test_without_freeze_every_layer_goes_on_from_its_weights(train):
    folder, _ = train("init=shipped", "denoise=none")
    assert changed_weights(folder) > {
        *LAST_LAYER,
        "members.network.encoder.convolutions.0.conv.weight",
    }
    before, after = (
        emgdl.load(source).models[0].members["network"].dense[3].weight for source in (None, folder)
    )
    assert np.corrcoef(before.detach().flatten(), after.detach().flatten())[0, 1] > 0.99


def test_freeze_needs_init(train):
    with pytest.raises(EmgdlError, match="freeze=true needs weights"):
        train("freeze=true")
