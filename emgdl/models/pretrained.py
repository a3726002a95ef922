"""`model.weights`: loading a plain state dictionary into a user's network."""

import io
from collections.abc import Collection
from pathlib import Path

import safetensors.torch
import torch
from torch import Tensor, nn

from emgdl.errors import EmgdlError, is_out_of_memory, listing, require

PLAIN = "Save the network's state_dict() alone, as .pt or .safetensors."


def read_state(path: Path | str) -> dict[str, Tensor]:
    """The tensors of a file, by name. No code of the file's is run."""
    file = Path(path).expanduser()
    require(file.is_file(), f"model.weights={path} is not a file. Name a .pt or .safetensors file.")
    content = file.read_bytes()
    try:
        if file.suffix == ".safetensors":
            state = safetensors.torch.load(content)
        else:
            state = torch.load(io.BytesIO(content), map_location="cpu", weights_only=True)
    except Exception as error:
        if is_out_of_memory(error):
            raise
        raise EmgdlError(
            f"model.weights={path} is damaged, or holds objects whose loading would run code. "
            f"{PLAIN}"
        ) from error
    require(
        isinstance(state, dict)
        and state
        and all(isinstance(k, str) and isinstance(v, Tensor) for k, v in state.items()),
        f"model.weights={path} is not a dictionary of tensors. {PLAIN} "
        "A checkpoint of emgdl's goes in init=.",
    )
    return dict(state)


def load_pretrained(
    network: nn.Module, path: Path | str, last_layer: Collection[str]
) -> tuple[set[str], list[str]]:
    """Load a file of the network, or of one module in it. Return the loaded names, and notices.

    `last_layer` names the entries of the network's own head, if that gives the logits. It starts
    anew unless the file's fits it.
    """
    own, stored = network.state_dict(), read_state(path)
    prefixes = [f"{name}." if name else "" for name, _ in network.named_modules()]
    prefix = max(prefixes, key=lambda prefix: sum(prefix + name in own for name in stored))
    stored = {prefix + name: value for name, value in stored.items()}
    resized = [name for name in own if name in stored and stored[name].shape != own[name].shape]
    fits = all(name in stored and name not in resized for name in last_layer)
    replaced = () if fits else last_layer
    # Batch norm counts its batches only since torch 0.4.1.
    wanted = [n for n in own if n.startswith(prefix) and not n.endswith("num_batches_tracked")]
    extra = [name for name in stored if name not in own]
    left_out = extra if not last_layer and _is_linear_layer(extra, stored) else []
    faults = {
        "Missing keys": [name for name in wanted if name not in stored and name not in replaced],
        "Unexpected keys": [name for name in extra if name not in left_out],
        "Keys of another shape": [name for name in resized if name not in replaced],
    }
    found = [f"{kind}: {_named(names, prefix)}." for kind, names in faults.items() if names]
    require(
        not found,
        f"model.weights does not fit model.encoder. {' '.join(found)} "
        "Build the network as it was when the file was saved. Only with model.head=own may its "
        "number of classes differ.",
    )
    loaded = {name for name in own if name in stored and name not in replaced}
    network.load_state_dict({name: stored[name] for name in loaded}, strict=False)
    notices = []
    if new := [name for name, _ in network.named_parameters() if name not in loaded]:
        notices.append(f"model.weights has nothing that fits {listing(new, 8)}, which start anew.")
    if left_out:
        notices.append(
            f"model.weights also holds {_named(left_out, prefix)}. The encoder has no such layer, "
            "so they were left out."
        )
    return loaded, notices


def _is_linear_layer(names: list[str], state: dict[str, Tensor]) -> bool:
    """Whether these are all of one linear layer, as the head that an encoder was stripped of is."""
    layer = names[0].rpartition(".")[0] if names else ""
    weight, bias = f"{layer}.weight", f"{layer}.bias"
    return set(names) == {weight, bias} and state[weight].ndim == 2


def _named(names: list[str], prefix: str) -> str:
    """As they are called in the file."""
    return listing((name.removeprefix(prefix) for name in names), 8)
