import re

import pytest
from omegaconf import OmegaConf


@pytest.mark.release
def test_a_run_ends_with_a_short_summary_and_nothing_else(train_py, tiny, tmp_path):
    out, err = train_py(*tiny, "split=window", "hydra.run.dir=a (é), b=c").communicate()
    assert err == ""
    assert len(out.splitlines()) < 22
    assert all(
        text in out for text in ("simulated", "data=emglab", "leaks", "tensorboard --logdir")
    )
    assert OmegaConf.load(tmp_path / "a (é), b=c/.hydra/config.yaml").split.by == "window"


@pytest.mark.parametrize(
    ("override", "cause"),
    [
        ("model=cnn", "Choose one of: .*cnn_lstm"),
        ("model.rate=1", "no such option.*dropout, lr"),
        ("modle=mlp", "no such option"),
        ("epochs=2", "Did you mean trainer.max_epochs"),
        ("batch_size=2", "Did you mean loader.batch_size"),
        ("--model rf", "Write model=rf"),
        ("--epochs=2", "Write trainer.max_epochs=2"),
        ("model.lr=fast", "model.lr=fast is not valid"),
        ("preprocess.mains_hz=55", "50 or 60"),
        ("split.folds=0", "greater than 0"),
        ("+denoise.depth=2", "denoise: .*depth"),
        ("data=[emgdb,emglab]", "data=pooled"),
        ("model=mlp features=none", "features=multiscale"),
        ("data=emglab data.root=nowhere", "nowhere holds no emglab records"),
        ("data.classes=[healthy,sick]", "healthy, myopathy, neuropathy"),
        ("seed=(", "emgdl train --help"),
    ],
)
def test_mistakes_get_one_message(cli, override, cause):
    status, _, err = cli("train", *override.split())
    assert status == 2
    assert re.fullmatch(f"emgdl: .*{cause}.*\n", err)


def test_help_lists_the_groups(cli):
    status, out, _ = cli("train", "--help")
    assert status == 0
    assert all(text in out for text in ("denoise: ", "gcd", "Examples"))
