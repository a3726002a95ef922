import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import signal
from scipy.special import softmax

import emgdl
from emgdl import EmgdlError, Recording
from emgdl.checkpoint.format import Checkpoint
from emgdl.checkpoint.named import checkpoint_path
from emgdl.evaluation.calibration import temperature
from emgdl.quality.measures import assess
from emgdl.quality.screening import reference_of

STORED_MLP = Path(__file__).parents[1] / "stored/v1/mlp.ckpt"
FS = 8000
TIME = np.arange(5 * FS) / FS
EMG = emgdl.simulate("healthy", subject=9).signal
WHITE = np.random.default_rng(0).normal(0, 0.05, len(TIME))
BEATS = sum(np.exp(-0.5 * ((TIME - beat) / 0.008) ** 2) for beat in (0.3, 1.1, 2, 2.8, 3.7, 4.4))
REASONS = {  # each phrase belongs to one refusal alone
    "noise": "looks like noise",
    "flat": "It is flat",
    "hum": "nothing but mains hum",
    "tone": "a steady tone",
    "ECG": "like an ECG",
    "clipped": "heavily clipped",
    "unit": "Check the unit",
    "rate": "sampling rate is too low",
    "short": "too short",
}
UNUSABLE = {
    "white noise": (WHITE, FS, "noise"),
    "coloured noise": (signal.lfilter([0.2], [1, -0.97], WHITE), FS, "noise"),
    "noise with an artefact": (WHITE + 3 * (TIME == 2), FS, "noise"),
    "noise that grows": (WHITE * (1 + 2 * (TIME > 2)), FS, "noise"),
    "a flat line": (TIME * 0 + 0.1, FS, "flat"),
    "hum": (0.1 * np.sin(2 * np.pi * 50 * TIME), FS, "hum"),
    "hum and noise": (0.1 * np.sin(2 * np.pi * 60 * TIME) + WHITE / 5, FS, "noise"),
    "a sine": (0.1 * np.sin(2 * np.pi * 137 * TIME), FS, "tone"),
    "a square wave": (0.1 * signal.square(2 * np.pi * 7 * TIME) + WHITE / 50, FS, "tone"),
    "a noisy square wave": (0.1 * signal.square(2 * np.pi * 13 * TIME) + 3 * WHITE, FS, "noise"),
    "an ECG": (BEATS + WHITE / 20, FS, "ECG"),
    "a racing heart": (
        np.exp(-((((TIME + np.sin(3 * TIME) / 20) % 0.35 - 0.1) / 0.003) ** 2)) + WHITE / 5,
        FS,
        "ECG",
    ),
    "blurred clipping": (EMG.clip(-0.03, 0.03) + np.resize(WHITE, len(EMG)) / 100, FS, "clipped"),
    "clipping": (EMG.clip(-0.05, 0.05), FS, "clipped"),
    "µV taken for mV": (EMG * 1000, FS, "unit"),
    "mV taken for µV": (EMG / 1000, FS, "unit"),
    "a low rate": (signal.decimate(EMG, 8), 1000, "rate"),
    "a short recording": (EMG[:2000], FS, "short"),
}


@pytest.fixture(scope="module", params=["shipped", "trained"])
def predictor(request, trained):
    return emgdl.load(trained[0] if request.param == "trained" else None)


@pytest.mark.parametrize("kind", UNUSABLE)
def test_what_is_not_usable_is_declined(predictor, kind):
    values, fs, reason = UNUSABLE[kind]
    result = predictor.predict(Recording(values, fs))
    assert result.label is None
    assert result.probabilities == {}
    assert [name for name, phrase in REASONS.items() if phrase in result.reason] == [reason]


def test_only_a_model_that_denoises_answers_potentials_under_loud_noise():
    noisy = Recording(EMG + 0.9 * WHITE, FS)
    assert emgdl.load().predict(noisy).label
    assert "looks like noise" in emgdl.load(STORED_MLP).predict(noisy).reason


def with_hum(hz):
    """A recording without hum, and the same with hum of over twice its RMS."""
    emg = emgdl.simulate("myopathy", subject=9).signal  # no near tie, which any change would flip
    return Recording(emg, FS), Recording(emg + 0.05 * np.sin(2 * np.pi * hz * TIME), FS)


def test_hum_at_the_notchs_frequency_hardly_changes_the_probabilities(predictor):
    clean, result = predictor.predict_all(with_hum(50))
    assert result.label
    assert result.probabilities == pytest.approx(clean.probabilities, abs=0.01)


def test_hum_at_another_frequency_is_removed_by_the_denoiser(predictor):
    """No notch is at 60 Hz. `gcd` removes the line, but less well near the ends."""
    clean, result = predictor.predict_all(with_hum(60))
    assert result.label
    assert result.label == clean.label
    assert result.probabilities == pytest.approx(clean.probabilities, abs=0.06)
    without, remaining = (predictor.inputs(recording)[0] for recording in with_hum(60))
    per_second = (remaining - without).reshape(5, -1).std(axis=1) / without.std()
    assert per_second[1:-1].max() < 0.08


def test_a_patient_is_the_mean_of_the_usable_recordings(predictor):
    results = [predictor.predict(Recording(x, FS)) for x in (EMG, WHITE, 2 * EMG[::-1])]
    pooled = predictor.pool(results)
    assert pooled.probabilities["healthy"] == pytest.approx(
        np.mean([r.probabilities["healthy"] for r in results[::2]])
    )
    assert any("1 of 3" in warning for warning in pooled.warnings)


def test_a_training_record_in_the_wrong_unit_does_not_move_the_accepted_range():
    qualities = [assess(torch.tensor(EMG * gain).float(), FS) for gain in (0.5, 1, 2, 1000)]
    clean, slipped = (
        reference_of(q, [FS], torch.empty(0), people=3) for q in (qualities[:3], qualities)
    )
    assert slipped["rms_mv"] == clean["rms_mv"]


@pytest.mark.parametrize(
    ("people", "noise_db", "most_db"),
    [(6, -26, -16.9), (6, -18, -12.5), (6, -9, -7.5), (99, -26, -24.5)],
)
def test_few_people_do_not_show_how_noisy_a_clean_record_can_be(people, noise_db, most_db):
    quality = assess(torch.tensor(EMG).float(), FS)._replace(noise_high_db=noise_db)
    reference = reference_of([quality], [FS], torch.empty(0), people=people)
    assert reference["most_noise_db"][-1] == pytest.approx(most_db, abs=0.1)


def test_a_close_call_is_uncertain():
    calls = [emgdl.Prediction("a", {"a": a, "b": 1 - a}).uncertain for a in (0.6, 0.7)]
    assert calls == [True, False]


def test_the_temperature_undoes_overconfidence():
    rng = np.random.default_rng(0)
    logits = rng.normal(0, 2, (3000, 3))
    label = [rng.choice(3, p=p) for p in softmax(logits, axis=1)]
    windows = pd.DataFrame({"label": label, "subject": range(3000), "record": range(3000)})
    assert temperature(windows, 4 * logits) == pytest.approx(4, rel=0.11)


@pytest.mark.parametrize("name", ["shipped", "lab_aware"])
def test_named_weights_are_all_tensors(name):
    content = torch.load(checkpoint_path(name), weights_only=True)
    assert all(
        isinstance(v, torch.Tensor) for member in content["members"] for v in member.values()
    )
    assert content["trained_on"]["data"] == "emglab + mendeley"


def test_init_goes_on_from_lab_aware(train):
    folder, _ = train("init=lab_aware", "preprocess.mains_hz=60")
    start, adapted = (Checkpoint.load(checkpoint_path(source)) for source in ("lab_aware", folder))
    assert adapted.settings == start.settings | {
        "preprocess": start.settings["preprocess"] | {"mains_hz": 60}
    }
    before, after = (c.members[0]["layers.1.weight"].flatten() for c in (start, adapted))
    assert 0.9 < np.corrcoef(before, after)[0, 1] < 1
    with pytest.raises(EmgdlError, match="other layers"):
        train("init=lab_aware", "features=amplitude")


def test_the_report_shows_each_file_as_text(cli, tmp_path, write_wfdb):
    files = [write_wfdb(tmp_path / name, x) for name, x in (("<i>a.hea", EMG), ("b.hea", WHITE))]
    status, out, _ = cli("predict", *files, "--patient", "--json", "--report", "r.html")
    assert status == 0
    assert [json.loads(line)["label"] is None for line in out.splitlines()] == [False, True, False]
    page = (tmp_path / "r.html").read_text()
    assert page.count("not a medical device") == 1
    assert "&lt;i&gt;a.hea" in page
    assert "<i>a.hea" not in page
    assert "Summary:" in page
