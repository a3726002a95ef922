"""From the sites' calls to a muscle's, and from the muscles' calls to a summary."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

from emgdl.examination.opinion import Finding
from emgdl.inference.prediction import Prediction
from emgdl.notices import Notice
from emgdl.utils.healthy import HEALTHY, is_healthy

FINDINGS = dict.fromkeys(HEALTHY, "normal") | {"myopathy": "myopathic", "neuropathy": "neurogenic"}
MAX_OTHER_DISEASE_SHARE = 0.25  # of a diseased muscle's sites


def contradicts(label: str | None, finding: Finding | None) -> bool:
    """A class of a user's own model, which no finding corresponds to, is never contradicted."""
    if (label or "").lower() == "abnormal":  # any disease
        return finding == "normal"
    return finding is not None and FINDINGS.get((label or "").lower(), finding) != finding


def is_abnormal(label: str | None) -> bool:
    return label is not None and not is_healthy(label)


def muscle_call(
    pooled: Prediction, sites: Sequence[Prediction], finding: Finding | None
) -> tuple[Prediction, list[str]]:
    """The pooled call, uncertain if the sites or units disagree with it, and the new warnings."""
    warnings: list[str] = []
    doubted = contradicts(pooled.label, finding)
    if doubted:
        text = f"the network says {pooled.label}, but the units and the cloud are {finding}"
        warnings.append(Notice("contradiction", f"The call is uncertain: {text}."))
    calls = Counter(site.label for site in sites if site.label)
    others = [site.label for site in sites if _is_clear(site) and site.label != pooled.label]
    diseased = sum(map(is_abnormal, others))
    # Disease is often patchy, so healthy sites do not weaken an abnormal call.
    allowed = MAX_OTHER_DISEASE_SHARE * calls.total() if is_abnormal(pooled.label) else 0
    if len(calls) > 1:
        counts = ", ".join(f"{count} {label}" for label, count in calls.most_common())
        start = "The call is uncertain: the sites" if diseased > allowed else "The sites"
        warnings.append(Notice("uncertain", f"{start} disagree ({counts})."))
    doubted = doubted or diseased > allowed or pooled.doubted
    return replace(pooled, doubted=doubted, warnings=[*warnings, *pooled.warnings]), warnings


def summary_call(
    muscles: Mapping[str, Prediction], findings: Sequence[Finding | None]
) -> tuple[Prediction, list[str]]:
    """The call of the most abnormal muscle, or if all are healthy the least sure, and warnings."""
    called = {name: muscle for name, muscle in muscles.items() if muscle.label}
    if not called:
        return next(iter(muscles.values())), []
    abnormal = {name: muscle for name, muscle in called.items() if is_abnormal(muscle.label)}
    warnings: list[str] = []
    if abnormal:
        deciding = max(abnormal.values(), key=_sureness)
        if len(muscles) > 1:
            named = ", ".join(f"{name} ({muscle.label})" for name, muscle in abnormal.items())
            text = f"Abnormal in {len(abnormal)} of {len(muscles)} muscles: {named}."
            warnings.append(Notice("abnormal", text))
        doubted = any(
            muscle.label != deciding.label and not muscle.uncertain for muscle in abnormal.values()
        ) or any(f != "normal" and contradicts(deciding.label, f) for f in findings)
        if doubted and len(muscles) > 1:
            warnings.append("The summary is uncertain: the signs point to different diseases.")
    else:
        deciding = min(called.values(), key=_sureness)
        uncalled = [name for name in muscles if name not in called]
        doubted = bool(uncalled)
        if doubted:
            warnings.append(
                f"The summary is uncertain: there is no call for {', '.join(uncalled)}."
            )
    return replace(deciding, doubted=deciding.doubted or doubted), warnings


def _is_clear(site: Prediction) -> bool:
    """Twice as likely as the next class. That is enough to speak against its muscle's call."""
    return site.label is not None and not replace(site, limits=None).is_close


def _sureness(muscle: Prediction) -> tuple[bool, float]:
    return not muscle.uncertain, muscle.probabilities[str(muscle.label)]
