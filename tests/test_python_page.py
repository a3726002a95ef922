"""The examples of docs/python.md run as they are written."""

import re
from pathlib import Path

import pytest
import torch

PAGE = Path(__file__).parents[1] / "docs/python.md"


@pytest.mark.release
def test_the_examples(tmp_path, monkeypatch, no_rendering):
    monkeypatch.chdir(tmp_path)
    torch.manual_seed(0)
    names = {}
    for block in re.findall(r"```python\n(.*?)```", PAGE.read_text("utf-8"), re.S):
        exec(block, names)
    assert names["scores"][0]["test/record/balanced_accuracy"] > 0.6  # chance is 0.33
    assert names["own_scores"]["test/record/balanced_accuracy"] > 0.6
    assert len(torch.cat(names["batches"])) == len(names["data"].windows("test"))
    assert names["predictor"].predict(names["recording"]).label == "myopathy"
    assert names["by_fold"].mean() > 0.6
    assert names["shipped"].classes[names["exported"].mean(axis=0).argmax()] == "myopathy"
    assert names["label"].tolist() == [1]
    assert names["forest"].folder != names["linear"].folder
    table = names["table"].set_index("model")
    assert table.loc["rf", "score"] == pytest.approx(
        names["forest"].metrics["record"]["balanced_accuracy"]
    )
