"""Binary files that are cut or damaged, and a lack of memory."""

import errno
import struct

import numpy as np
import pytest
import torch
from numpy.testing import assert_array_equal
from scipy.io import savemat, wavfile

import emgdl
from emgdl import EmgdlError
from emgdl.utils.tensor_files import load_tensors, save_tensors

MV = np.random.default_rng(0).normal(0, 0.1, 400).round(4)
RAW = {"fs": 4000, "unit": "mV"}
EXPORTS = ["spike2.smr", "biopac.acq", "paused.edf", "sheets.xlsx", "spike2.mat", "labchart.mat"]
OTHERS = {
    "r.npy": lambda path: np.save(path, MV),
    "r.wav": lambda path: wavfile.write(path, 4000, MV.astype(np.float32)),
    "packed.mat": lambda path: savemat(path, {"x": MV}, do_compression=True),
}


@pytest.fixture
def written(export, write_wfdb, tmp_path):
    """A whole file, and a function that reads it, or gives None where it is refused."""

    def written(name):
        file = tmp_path / name
        if name == "r.dat":
            write_wfdb(tmp_path / "r.hea", MV)
        elif name in OTHERS:
            OTHERS[name](file)
        else:
            export(file, MV)

        def read(content):
            file.write_bytes(content)
            try:
                return emgdl.read(file, **RAW if name in OTHERS else {})
            except EmgdlError:
                return None

        return file.read_bytes(), read

    return written


@pytest.mark.parametrize("name", [*EXPORTS, *OTHERS, "r.dat"])
def test_a_cut_file_never_gives_other_samples(written, name):
    content, read = written(name)
    whole = read(content).signal
    assert read(content[:-500]) is None
    for end in [*range(1, len(content), len(content) // 20), *range(-1, -130, -7)]:
        if recording := read(content[:end]):
            assert_array_equal(recording.signal, whole)


@pytest.mark.parametrize("name", [*EXPORTS, *OTHERS, "r.dat"])
def test_a_flipped_bit_gives_no_traceback_and_fails_any_checksum(written, name):
    content, read = written(name)
    whole = read(content).signal
    for place in np.random.default_rng(0).integers(len(content), size=15):
        recording = read(content[:place] + bytes([content[place] ^ 4]) + content[place + 1 :])
        if recording and name in ("sheets.xlsx", "packed.mat"):
            assert_array_equal(recording.signal, whole)
        elif recording:
            assert np.isfinite(recording.signal).all()


def test_a_spike2_file_is_called_truncated_or_damaged(export, tmp_path):
    file = export(tmp_path / "spike2.smr", MV, MV)
    content = file.read_bytes()
    for lost in (2, 200, 810, 2000):
        file.write_bytes(content[:-lost])
        with pytest.raises(EmgdlError, match="is truncated"):
            emgdl.read(file, block=0)
    file.write_bytes(content[:-802] + struct.pack("<h", 144) + content[-800:])  # a block's length
    with pytest.raises(EmgdlError, match="is damaged"):
        emgdl.read(file, block=1)


@pytest.fixture(params=["numpy", "torch", "mmap", "cuda"])
def exhaust(request):
    def exhaust(*_, **__):
        if request.param == "numpy":
            np.empty(1 << 60, np.uint8)
        if request.param == "torch":
            torch.empty(1 << 60, dtype=torch.uint8)
        if request.param == "mmap":
            raise OSError(errno.ENOMEM, "Cannot allocate memory")
        raise torch.OutOfMemoryError("CUDA out of memory.")

    return exhaust


def test_a_lack_of_memory_is_not_called_damage(tmp_path, monkeypatch, exhaust):
    np.save(tmp_path / "r.npy", MV)
    save_tensors(tmp_path / "model.ckpt", {})
    monkeypatch.setattr(np, "load", exhaust)
    monkeypatch.setattr(torch, "load", exhaust)
    with pytest.raises(EmgdlError, match=r"r\.npy needs more memory"):
        emgdl.read(tmp_path / "r.npy", **RAW)
    with pytest.raises(EmgdlError, match=r"model\.ckpt needs more memory"):
        load_tensors(tmp_path / "model.ckpt")


def test_predict_goes_on_past_a_lack_of_memory(cli, tmp_path, write_wfdb, monkeypatch, exhaust):
    predictor = emgdl.load()
    predict_all = predictor.predict_all

    def with_little_memory(recordings, **options):
        is_big = any("big" in recording.name for recording in recordings)
        return exhaust() if is_big else predict_all(recordings, **options)

    monkeypatch.setattr(emgdl, "load", lambda *_, **__: predictor)
    predictor.predict_all = with_little_memory
    write_wfdb(tmp_path / "lab/big.hea", MV)
    write_wfdb(tmp_path / "lab/small.hea", MV)
    status, out, err = cli("predict", "lab")
    assert status == 2
    assert "big.hea needs more memory" in err
    assert "small.hea" in out
