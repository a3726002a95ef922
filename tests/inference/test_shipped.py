"""What the shipped network's calls rest on."""

from pathlib import Path

import numpy as np
import pytest
import torch

import emgdl
from emgdl import EmgdlError, Recording
from emgdl.checkpoint.named import checkpoint_path
from emgdl.cohorts.alterations import ramped, scaled, wavering
from emgdl.io.write import write

OLD_NORMALS = Path(__file__).parents[1] / "stored/6ec07b3/lab.json"


def simulated(label, subject=0, gain=1):
    return Recording(gain * emgdl.simulate(label, subject=subject, duration_s=4).signal, 8000)


@pytest.fixture(scope="module")
def predictor():
    return emgdl.load()


def test_it_is_a_small_network_without_features(predictor):
    assert checkpoint_path(None).stat().st_size < 5e6
    for model in predictor.models:
        assert isinstance(model.encoder.lstm, torch.nn.LSTM)
        assert model.shape.features == 0


def test_each_window_has_its_own_probabilities_and_embedding(predictor):
    recording = simulated("healthy")
    windows = predictor.predict(recording).window_probabilities
    assert len(np.unique(windows, axis=0)) == 4
    hidden = torch.tensor(predictor.embed(recording)).chunk(5, dim=-1)
    signal = torch.tensor(predictor.inputs(recording)[0])
    members = []
    for model, part in zip(predictor.models, hidden, strict=True):
        texture = model.members["texture"](signal, signal[:, :0])
        minirocket = model.members["minirocket"](signal, signal[:, :0])
        logits = 0.3 * (model.members["network"].dense[2:](part) + minirocket) + 0.4 * texture
        members.append((logits / model.temperature).softmax(dim=-1).detach())
    np.testing.assert_allclose(torch.stack(members).mean(dim=0), windows, atol=1e-5)


def test_what_cannot_be_embedded_is_refused(predictor):
    with pytest.raises(EmgdlError, match=r"no windows to embed.*flat"):
        predictor.embed(Recording(np.zeros(16000), 8000))


def test_an_unfamiliar_size_is_uncertain_and_still_counts(predictor):
    signal = simulated("neuropathy", 1).signal
    usual, large = (
        predictor.predict(Recording(x, 8000)) for x in (signal, 2.2 * signal / signal.std())
    )
    assert not usual.unfamiliar
    assert large.unfamiliar
    assert large.uncertain
    assert "emgdl normals" in " ".join(large.warnings)
    assert predictor.pool([large, large, usual]).uncertain
    assert large.probabilities["neuropathy"] > usual.probabilities["neuropathy"]


@pytest.mark.release
def test_normal_values_cancel_a_gain_and_say_so(tmp_path):
    results = []
    for gain in (0.5, 3):
        for person in range(3):
            file = tmp_path / f"{gain}/{person}/r.hea"
            write(simulated("healthy", 50 + person, gain), file)
        normals = emgdl.normals(tmp_path / str(gain), limits=False)
        results.append(emgdl.load(normals=normals).predict(simulated("myopathy", 60, gain)))
    assert results[0].label == "myopathy"
    assert results[0].probabilities == pytest.approx(results[1].probabilities, abs=0.05)
    assert results[0].without_normals != pytest.approx(results[1].without_normals, abs=0.1)
    assert "The signal was scaled by" in results[1].normals_effect
    assert "far from 1" in " ".join(results[0].warnings)
    assert not normals.ill_controls
    assert "slow_modulation" not in normals.measures


def test_older_normal_values_select_lab_aware_and_say_how_to_measure_again():
    result = emgdl.load(normals=OLD_NORMALS).predict(simulated("healthy"))
    assert any("older lab_aware model" in w and "emgdl normals" in w for w in result.warnings)


def test_the_example_recordings_are_called_rightly(real, predictor):
    for label in predictor.classes:
        assert predictor.predict(real / f"emgdb/emg_{label}.hea").label == label


def test_the_monopolar_recording_is_called_healthy(real, predictor):
    assert predictor.predict(real / "forms/R00108.hea").label == "healthy"


@pytest.mark.release
@pytest.mark.parametrize("label", ["healthy", "myopathy", "neuropathy"])
def test_most_simulated_people_are_called_rightly(predictor, label):
    results = predictor.predict_all(simulated(label, subject) for subject in range(60))
    assert np.mean([result.label == label for result in results]) >= 0.7


def controls_in(folder, real, people):
    for person in people:
        for file in sorted(real.glob(f"emglab/N2001{person}BB*.hea"))[:2]:
            recording = emgdl.read(file)
            start = Recording(recording.signal[: round(4 * recording.fs)], recording.fs)
            write(start, folder / person / f"{file.stem}.hea")
    return emgdl.normals(folder, limits=False)


@pytest.mark.release
def test_patients_as_controls_are_named_wherever_the_file_is_used(real, tmp_path, cli):
    assert not controls_in(tmp_path / "well", real, ["C01", "C02", "C03"]).ill_controls
    normals = controls_in(tmp_path / "ill", real, ["M02", "M03", "M06"])
    normals.save(tmp_path / "lab.json")
    patient = min(real.glob("emglab/N2001M07BB*.hea"))
    result = emgdl.load(normals=tmp_path / "lab.json").predict(patient)
    assert result.uncertain
    for told in (normals.warnings, result.warnings):
        assert "look like myopathy" in " ".join(told)
        assert "far from 1" in " ".join(told)
    assert (
        "look like myopathy" in cli("decompose", patient, "--normals", "lab.json", "--stop", 2)[1]
    )


def test_shifted_copies_of_one_person_are_refused(tmp_path):
    signal = simulated("healthy").signal
    for person in range(3):
        copy = Recording((1 + person) * signal[80 * person :], 8000)
        write(copy, tmp_path / f"{person}/r.hea")
    with pytest.raises(EmgdlError, match=r"repeats of one signal|hold the same signal"):
        emgdl.normals(tmp_path, limits=False)


@pytest.mark.release
def test_a_healthy_persons_effort_and_leads_do_not_change_the_call(real, predictor):
    files = sorted(real.glob("mendeley/*/Healthy/*.asc"))[::20]
    assert files
    for file in files:
        recording = emgdl.read(file, fs=32768, unit="uV")
        steady = predictor.predict(recording).probabilities
        for altered in (wavering(recording), ramped(recording), scaled(-1, recording)):
            assert predictor.predict(altered).probabilities == pytest.approx(steady, abs=0.12)
