"""Reading and writing files of tensors and plain values."""

import io
import zipfile
from pathlib import Path
from typing import Any

import torch

from emgdl.errors import OUT_OF_MEMORY, EmgdlError, is_out_of_memory
from emgdl.utils import storage


def save_tensors(path: Path, content: dict[str, Any]) -> None:
    buffer = io.BytesIO()  # torch reports a full disk obscurely
    torch.save(content, buffer)
    storage.write(path, buffer.getvalue())


def load_tensors(path: Path) -> Any:
    try:
        with zipfile.ZipFile(path) as archive:  # torch.load does not verify the checksums
            if broken := archive.testzip():
                raise zipfile.BadZipFile(broken)
        return torch.load(path, map_location="cpu", weights_only=True)
    except Exception as error:
        raise damaged(path, error) from error


def damaged(path: Path | str, error: Exception) -> EmgdlError:
    if is_out_of_memory(error):
        return EmgdlError(f"{path} {OUT_OF_MEMORY}")
    return EmgdlError(
        f"{path} is damaged, or is not an emgdl checkpoint ({type(error).__name__}). "
        "Copy it again, or name the model.ckpt of a finished run."
    )
