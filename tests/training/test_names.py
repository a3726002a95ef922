"""A laboratory's folders may be named after people. What users pass on holds none of them."""

import shutil
import zipfile

import torch

import emgdl


def test_no_folder_name_reaches_what_is_shared(train, quick, tmp_path, write_wfdb, cli):
    for label in ("healthy", "myopathy"):
        for person in range(3):
            signal = emgdl.simulate(label, subject=person, duration_s=2).signal
            file = write_wfdb(tmp_path / f"Zelda_Quimby/{label}/Quimby{person}/r.hea", signal)
    lab = ["data=folder", f"data.root={tmp_path / 'Zelda_Quimby'}", "logger=[tensorboard,csv]"]
    run, _ = train(*lab, "model=mlp", "features=amplitude", base=quick)
    shared = [*run.glob("events*"), *run.rglob("hparams.yaml"), *run.glob("projector/*")]
    assert len(shared) > 4
    for path in shared:
        assert b"Quimby" not in path.read_bytes(), path.name
    with zipfile.ZipFile(run / "model.ckpt") as archive:
        assert not any(b"Quimby" in archive.read(name) for name in archive.namelist())

    content = torch.load(run / "model.ckpt")
    content["trained_on"]["data"] = "Zelda_Quimby"  # as earlier releases wrote it
    torch.save(content, tmp_path / "old.ckpt")
    shutil.copytree(file.parent, tmp_path / "patient")
    assert cli("predict", "patient", "--checkpoint", "old.ckpt", "--report", "r.html")[0] == 0
    assert "Quimby" not in (tmp_path / "r.html").read_text("utf-8")
