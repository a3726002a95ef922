"""The processes that read batches last for one fit, and do not change its result."""

from multiprocessing import active_children

import pytest

from emgdl.models import Classifier

RUN = ["model=mlp", "features=amplitude", "trainer.max_epochs=3", "logger=none"]


def test_workers_last_for_one_fit_and_resume_to_the_same_result(train, tmp_path, monkeypatch):
    expected = train(*RUN)[1]["folds"][0]["history"]
    others = set(active_children())
    workers = []
    step = Classifier.validation_step

    def failing_in_second_epoch(model, batch):
        workers.append(set(active_children()) - others)
        if len(workers) == 2:
            raise ZeroDivisionError
        return step(model, batch)

    monkeypatch.setattr(Classifier, "validation_step", failing_in_second_epoch)
    with pytest.raises(ZeroDivisionError):
        train(*RUN, "loader.num_workers=1", folder=tmp_path)
    assert len(workers[0]) == 2  # for training and for validation
    assert workers[1] == workers[0]
    assert set(active_children()) == others

    resumed = train(*RUN, "loader.num_workers=1", "resume=true", folder=tmp_path)[1]
    assert resumed["folds"][0]["history"] == expected
    assert set(active_children()) == others
