import shutil

import pytest

import emgdl
from emgdl import EmgdlError
from emgdl.checkpoint.format import Checkpoint
from emgdl.checkpoint.named import all_named_weights, checkpoint_path


@pytest.mark.parametrize("name", all_named_weights())
def test_each_file_is_the_one_that_is_described(name):
    stored = Checkpoint.load(checkpoint_path(name))
    assert stored.name == name
    assert stored.caveat == all_named_weights()[name].caveat
    assert f"{stored.trained_on['subjects']} people" in all_named_weights()[name].data


def test_shipped_is_the_default():
    assert checkpoint_path("shipped") == checkpoint_path(None) == checkpoint_path("ensemble")


def test_an_existing_path_wins_over_a_name(trained, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "lab_aware").mkdir()
    assert not emgdl.load("lab_aware").trained_on["simulated"]  # the folder holds no checkpoint
    shutil.copy(trained[0] / "model.ckpt", tmp_path / "lab_aware")
    assert emgdl.load("lab_aware").trained_on["simulated"]


def test_an_unknown_name_lists_the_known_ones():
    with pytest.raises(EmgdlError, match=r"labaware does not exist.*shipped.*lab_aware"):
        emgdl.load("labaware")


@pytest.mark.release
def test_lab_awares_weights_of_evidence_are_stored(train):
    folder, _ = train("init=lab_aware", "+model.feature_weight=0.3")
    assert emgdl.load(folder).models[0].feature_weight == 0.3
    upgraded = Checkpoint.load(checkpoint_path("lab_aware")).settings["model"]
    assert upgraded["feature_weight"] == 0.15
