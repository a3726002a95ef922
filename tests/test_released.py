"""What a release stored opens in every later one. Never regenerate these files; add new ones."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import emgdl
from emgdl.evaluation.compare import compare

STORED = Path(__file__).parent / "stored"
EXPECTED = json.loads((STORED / "expected.json").read_text())


@pytest.mark.parametrize("name", EXPECTED)
def test_a_stored_checkpoint_gives_the_same_predictions(name):
    recording = emgdl.Recording(np.load(STORED / "simulated_10khz_mv.npy"), 10000)
    result = emgdl.load(STORED / name).predict(recording)
    assert_allclose(result.window_probabilities, EXPECTED[name], atol=2e-3)


def test_a_stored_run_is_compared_and_resumed(cli):
    run = STORED / "v1/run"
    score = json.loads((run / "metrics.json").read_text())["record"]["balanced_accuracy"]
    assert compare([run]).entries[0].score == pytest.approx(score)
    status, out, _ = cli("train", f"resume={run}")
    assert (status, f"{score:.3f}" in out) == (0, True)


def test_the_public_names_exist_and_load_lazily():
    assert all(getattr(emgdl, name) for name in emgdl.__all__)
    code = "import sys, emgdl.cli; sys.exit(bool({'torch', 'numpy', 'hydra'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
