"""The units' and the cloud's findings in unseen people: python -m benchmarks.second_opinion

With --write it also writes the built-in normal limits, from all the healthy people.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import asdict, dataclass
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import typer
import yaml

import emgdl
from benchmarks.common import TRIAL, publish, sized
from benchmarks.model_card import runs
from emgdl.cohorts.base import Record
from emgdl.cohorts.simulator import CLASSES
from emgdl.examination.calls import contradicts, is_abnormal, muscle_call, summary_call
from emgdl.examination.cloud import cloud_of
from emgdl.examination.fitting import HealthySite, fit_cloud_limits, fit_unit_limits
from emgdl.examination.limits import BUILT_IN, built_in_limits, is_dense
from emgdl.examination.opinion import Finding, Opinion, cloud_signs, judge
from emgdl.examination.units import MEASURES
from emgdl.normal_values.unit_limits import MIN_UNITS, CloudLimits, Limits, UnitLimits
from emgdl.quality.choosing import marked_stretches

PAGE = "patients.md"
SITES = 12  # of an emglab subject, judged together
MUSCLES = 3  # into which a subject's sites are divided
SOURCES = {"biceps": "emglab, and mendeley with its needle not stated", "deltoid": "mendeley"}
Row = list[object]


@dataclass(frozen=True, eq=False)
class Site:
    """mendeley's contractions are too strong for units, so it has no decompositions."""

    cohort: str
    person: str
    label: str
    muscle: str
    side: str
    decomposition: emgdl.Decomposition | None
    cloud: np.ndarray
    prediction: emgdl.Prediction


def measured(record: Record, with_units: bool) -> tuple[emgdl.Decomposition | None, np.ndarray]:
    recording = record.load()
    cloud = cloud_of(recording, marked_stretches(recording, None, None))
    return emgdl.decompose(recording) if with_units else None, cloud


def grouped(items: Iterable, key: Callable[..., Hashable]) -> list[list]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return list(groups.values())


def all_sites() -> list[Site]:
    """Each has the call of the fold that was not trained on its person."""
    windows = pd.read_csv(runs()[0][0] / "predictions.csv")
    means = windows.groupby("record")[[f"p_{name}" for name in CLASSES]].mean()
    emglab = grouped(emgdl.data.Emglab(muscle="biceps").records(), lambda record: record.subject)
    records = [("emglab", record) for own in emglab for record in own[: 2 * SITES]]
    records += [("mendeley", record) for record in emgdl.data.Mendeley().records()]
    limits = emgdl.load().limits.get("record")
    sites = []
    for cohort, record in records:
        prediction = emgdl.Prediction(None, {})
        if (name := f"{cohort}/{record.name}") in means.index:
            shares = dict(zip(CLASSES, means.loc[name], strict=True))
            prediction = emgdl.Prediction(
                max(shares, key=shares.__getitem__), shares, limits=limits
            )
        with_units = cohort == "emglab" and sized(True, record.subject.endswith("00"))
        place = (str(record.details["muscle"]), str(record.details.get("side")))
        person = f"{cohort}/{record.subject}"
        sites.append(
            Site(cohort, person, record.label, *place, *measured(record, with_units), prediction)
        )
    return sites


class Judge:
    """Judges a muscle against the limits of all the healthy people but its own."""

    def __init__(self, sites: Sequence[Site]) -> None:
        self.healthy = [
            HealthySite(
                site.person,
                site.muscle,
                "concentric" if site.cohort == "emglab" else None,
                site.decomposition.units if site.decomposition else [],
                site.cloud,
            )
            for site in sites
            if site.label == "healthy"
        ]
        self.pool = emgdl.load().pool
        self.limits = cache(self._limits)

    def _limits(self, muscle: str, without: str | None) -> tuple[UnitLimits, CloudLimits]:
        others = [site for site in self.healthy if site.person != without]
        units = fit_unit_limits([site for site in others if site.muscle == "biceps"], "emglab")
        cloud = fit_cloud_limits([s for s in others if s.muscle == muscle], SOURCES[muscle])
        if TRIAL:  # its stand-ins are too few
            return built_in_limits().units[0], cloud or built_in_limits().clouds[0]
        assert units
        assert cloud
        return units, cloud

    def opinion(self, sites: Sequence[Site]) -> Opinion:
        first = sites[0]
        found = [site.decomposition for site in sites if site.decomposition]
        return judge(
            [unit for decomposition in found for unit in decomposition.units],
            np.concatenate([site.cloud for site in sites]),
            *self.limits(first.muscle, first.person if first.label == "healthy" else None),
            dense=is_dense(found) or not found,
        )

    def muscle(self, sites: Sequence[Site]) -> tuple[emgdl.Prediction, Finding | None]:
        calls = [site.prediction for site in sites]
        finding = self.opinion(sites).finding
        return muscle_call(self.pool(calls), calls, finding)[0], finding


def summary(muscles: Sequence[tuple[emgdl.Prediction, Finding | None]]) -> emgdl.Prediction:
    calls, findings = zip(*muscles, strict=True)
    return summary_call({str(k): call for k, call in enumerate(calls)}, findings)[0]


def divided(sites: Sequence[Site]) -> list[Sequence[Site]]:
    return [sites[k::MUSCLES] for k in range(min(MUSCLES, len(sites)))]


def of(flags: Iterable[object]) -> str:
    values = [bool(flag) for flag in flags]
    return f"{sum(values)} of {len(values)}"


def limits_rows(limits: Limits) -> list[Row]:
    rows: list[Row] = []
    for name, (title, unit, decimals, decides) in MEASURES.items():
        many = limits.units[0].measures[name]
        few = limits.units[0].for_count(MIN_UNITS).measures[name]
        pairs = [(many.low, many.high), (few.low, few.high), (many.outlier_low, many.outlier_high)]
        cells = ["-" if a is None else f"{a:.{decimals}f} to {b:.{decimals}f}" for a, b in pairs]
        rows.append([f"{title} ({unit})" if unit else title, *cells, "yes" if decides else "no"])
    return rows


def findings_rows(people: list[list[Site]], judged: Judge) -> list[Row]:
    rows: list[Row] = []
    for own in grouped(people, lambda sites: sites[0].label):
        opinions = [judged.opinion(sites) for sites in own]
        enough = Counter(o.finding for o in opinions if len(o.units) >= MIN_UNITS)
        few = [o.finding or "none" for o in opinions if len(o.units) < MIN_UNITS]
        counts = [enough[finding] for finding in ("normal", "myopathic", "neurogenic", None)]
        rows.append([own[0][0].label, enough.total(), *counts, ", ".join(few) or "-"])
    return sorted(rows, key=lambda row: str(row[0]))


def cloud_rows(muscles: list[list[Site]], judged: Judge) -> list[Row]:
    rows: list[Row] = []
    for own in grouped(muscles, lambda sites: (sites[0].cohort, sites[0].label)):
        clouds = [judged.opinion(sites).cloud for sites in own]
        points = sum(cloud.points for cloud in clouds)
        inside = sum(c.points * (1 - c.above - c.below) for c in clouds) / max(points, 1)
        signs = Counter(finding for cloud in clouds for finding, _ in cloud_signs(cloud))
        counts = [len(own), signs["myopathic"], signs["neurogenic"]]
        rows.append([own[0][0].cohort, own[0][0].label, points, f"{inside:.1%}", *counts])
    return sorted(rows, key=lambda row: row[:2])


def agreement_rows(muscles: list[list[Site]], judged: Judge) -> list[Row]:
    rows: list[Row] = []
    for own in grouped(muscles, lambda sites: sites[0].cohort):
        wrong = defaultdict(list)
        for sites in own:
            call, finding = judged.muscle(sites)
            if call.label:
                relation = contradicts(call.label, finding) if finding else None
                wrong[relation].append(call.label != sites[0].label)
        rows.append([own[0][0].cohort, *(of(wrong[key]) for key in (False, True, None))])
    return rows


def summary_rows(people: list[list[Site]], judged: Judge) -> list[Row]:
    healthy = [sites for sites in people if sites[0].label == "healthy"]
    als = [sites for sites in people if sites[0].label == "neuropathy"]
    thirds = [[judged.muscle(part) for part in divided(sites)] for sites in healthy]
    whole = [judged.muscle(sites) for sites in als]
    parts = [judged.muscle(part) for sites in als for part in divided(sites)]
    cases = {
        "a healthy subject's sites, divided into three muscles": thirds,
        "those three, and an ALS subject's muscle": [[*h, a] for h, a in product(thirds, whole)],
        "the same with a third of the ALS sites": [[*h, a] for h, a in product(thirds, parts)],
    }
    rows: list[Row] = []
    for case, patients in cases.items():
        calls = [summary(muscles) for muscles in patients]
        kinds = Counter((is_abnormal(call.label), call.uncertain) for call in calls)
        by_units = sum(any(f not in ("normal", None) for _, f in muscles) for muscles in patients)
        order = [(False, False), (False, True), (True, True), (True, False)]
        rows.append([case, len(patients), by_units, *(kinds[kind] for kind in order)])
    return rows


def write_limits(limits: Limits) -> None:
    file = Path(TRIAL, BUILT_IN.name) if TRIAL else BUILT_IN
    text = yaml.safe_dump(asdict(limits), sort_keys=False, default_flow_style=None, width=96)
    file.write_text(f"# Written by python -m benchmarks.second_opinion --write\n{text}", "utf-8")


def main(write: bool = False) -> None:
    sites = all_sites()
    judged = Judge(sites)
    covered = [muscle for muscle in SOURCES if any(s.muscle == muscle for s in judged.healthy)]
    clouds = tuple(judged.limits(muscle, None)[1] for muscle in covered)
    limits = Limits((judged.limits("biceps", None)[0],), clouds)
    if write:
        write_limits(limits)
    emglab = grouped([site for site in sites if site.cohort == "emglab"], lambda s: s.person)
    people = [own[:SITES] for own in emglab]
    further = [own[SITES:] for own in emglab if len(own) > SITES]
    mendeley = [site for site in sites if site.cohort == "mendeley"]
    muscles = people + grouped(mendeley, lambda site: (site.person, site.muscle, site.side))
    origins = [("units", limits.units[0]), *(("cloud", cloud) for cloud in clouds)]
    many = limits.units[0].units_per_person
    tables: dict[str, tuple[str, list[Row]]] = {
        "origins": (
            "limits of the | muscle | needle | healthy people | from",
            [[p, o.muscle, o.needle or "not stated", o.people, o.source] for p, o in origins],
        ),
        "limits": (
            f"measure | mean of {many} or more units | mean of {MIN_UNITS} | one unit | decides",
            limits_rows(limits),
        ),
        "findings": (
            "sites | class | subjects with 20 units | normal | myopathic | neurogenic | "
            "no finding | findings of those with fewer",
            [["first 12", *row] for row in findings_rows(people, judged)]
            + [["next 12", *row] for row in findings_rows(further, judged)],
        ),
        "cloud": (
            "cohort | class | points | inside | muscles | below the cloud | above the cloud",
            cloud_rows(muscles, judged),
        ),
        "agreement": (
            "cohort | the finding agrees | it contradicts | there is none",
            agreement_rows(muscles, judged),
        ),
        "summaries": (
            "patient | cases | an abnormal finding | sure healthy | uncertain healthy | "
            "uncertain abnormal | sure abnormal",
            summary_rows(people, judged),
        ),
    }
    for name, (header, rows) in tables.items():
        publish(PAGE, name, header.split(" | "), rows, write)


if __name__ == "__main__":
    typer.run(main)
