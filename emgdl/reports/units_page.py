"""The page that `emgdl decompose --report` writes, which has no call by a network."""

from collections.abc import Sequence

from emgdl.examination.cloud import cloud_of
from emgdl.examination.layout import Place, by_muscle
from emgdl.examination.limits import opinion_on
from emgdl.motor_units.result import Decomposition
from emgdl.normal_values.values import Normals
from emgdl.recording import Recording
from emgdl.recording.details import Details
from emgdl.reports.patient_page import Row, patient_page
from emgdl.reports.site_section import ShownSite
from emgdl.reports.wording import file_names, in_all


def decomposition_report(
    results: Sequence[tuple[Recording, Decomposition]],
    places: Sequence[Place] | None = None,
    normals: Normals | None = None,
    warnings: Sequence[str] = (),
) -> str:
    """With the `places` of one patient's recordings, they are grouped into muscles."""
    recordings = [recording for recording, _ in results]

    def row(name: str, details: Details, members: list[int], names: list[str]) -> Row:
        own = [results[member] for member in members]
        sites = [
            ShownSite(site, recording, result, cloud_of(recording, result.stretches))
            for site, (recording, result) in zip(names, own, strict=True)
        ]
        clouds = [site.cloud for site in sites]
        opinion = opinion_on([result for _, result in own], clouds, details, normals)
        return Row(name, details, sites, opinion)

    if places is None:
        names = file_names([recording.name for recording in recordings])
        rows = [row(name, recordings[k].details, [k], [name]) for k, name in enumerate(names)]
        common = in_all([each.opinion.warnings for each in rows])
        rows = [
            each._replace(warnings=[w for w in each.opinion.warnings if w not in common])
            for each in rows
        ]
        return patient_page(rows, [*warnings, *common], separate=True)
    groups = by_muscle(recordings, places)
    rows = [row(group.name, group.details, group.members, group.names) for group in groups]
    remarks = [
        f"{group.name}: {warning}"
        for group, each in zip(groups, rows, strict=True)
        for warning in [*group.warnings, *each.opinion.warnings]
    ]
    return patient_page(rows, [*warnings, *remarks], separate=False)
