"""Refusing settings that would have no effect."""

import re

import yaml
from omegaconf import DictConfig, OmegaConf

from emgdl.errors import EmgdlError
from emgdl.settings import OTHER_NAMES, Settings, flatten, nearest
from emgdl.utils.storage import bundled


def check_keys(config: DictConfig, hydra: DictConfig) -> None:
    """Refuse a key outside the known sections, unless an interpolation refers to it.

    The keys inside a section are checked against its class's arguments, when that is built.
    """
    raw: Settings = OmegaConf.to_container(config)  # type: ignore[assignment]
    conf = bundled("conf")
    sections = {*yaml.safe_load((conf / "train.yaml").read_text("utf-8"))}
    sections |= {group.name for group in conf.iterdir() if group.is_dir()}
    sections -= {"defaults", "experiment", "tuned"}
    if raw.get("task"):
        sections.add("noise")
    text = repr([raw, OmegaConf.to_container(hydra)])
    referred = re.findall(r"\$\{\s*(?:oc\.(?:select|dict\.\w+):\s*)?\.*([\w.]+)", text)
    valid = [key for key, _ in flatten({name: raw[name] for name in raw if name in sections})]
    for key, _ in flatten({name: raw[name] for name in raw if name not in sections}):
        if not any(f"{a}.".startswith(f"{b}.") for r in referred for a, b in ((key, r), (r, key))):
            raise EmgdlError(
                f"Nothing reads the setting {key}.{_hint(key, valid, sections) or ' Drop it.'}"
            )


def _hint(key: str, valid: list[str], sections: set[str]) -> str:
    first, _, rest = key.partition(".")
    last = key.rpartition(".")[2]
    if rest and (section := nearest(first, sections)):
        return f"{section.removesuffix('?')}.{rest}?"
    same_end = [other for other in valid if other.endswith(f".{OTHER_NAMES.get(last, last)}")]
    if same_end:
        return f" Did you mean {' or '.join(same_end)}?"
    return nearest(key, [*valid, *sections])
