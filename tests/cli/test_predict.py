import json

import emgdl


def test_predict_goes_on_past_a_bad_file(cli, trained, tmp_path, write_wfdb):
    write_wfdb(tmp_path / "good.hea", emgdl.simulate("healthy").signal)
    status, out, err = cli(
        "predict", "missing.hea", "good.hea", "--checkpoint", trained[0], "--json"
    )
    assert status == 2
    assert "emgdl: missing.hea does not exist" in err
    (result,) = map(json.loads, out.splitlines())
    assert list(result) == ["file", "label", "probabilities", "reason", "warnings", "stretches"]
    assert (
        result["probabilities"]
        == emgdl.load(trained[0]).predict(tmp_path / "good.hea").probabilities
    )
    assert "simulated" in result["warnings"][0]
