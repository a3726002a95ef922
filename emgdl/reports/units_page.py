"""The page that `emgdl decompose --report` writes, which has no call by a network."""

from collections.abc import Sequence

from emgdl.examination.layout import Place
from emgdl.examination.limits import JudgedMuscle, judged_muscles
from emgdl.motor_units.result import Decomposition
from emgdl.normal_values.values import Normals
from emgdl.recording import Recording
from emgdl.reports.patient_page import Row, patient_page
from emgdl.reports.site_section import ShownSite
from emgdl.reports.wording import file_names


def decomposition_report(
    results: Sequence[tuple[Recording, Decomposition]],
    muscles: Sequence[JudgedMuscle] = (),
    normals: Normals | None = None,
    warnings: Sequence[str] = (),
    *,
    reviewed: bool = False,
) -> str:
    """Without one patient's `muscles`, each recording is judged by itself."""
    rows = []
    for group, clouds, opinion in muscles:
        parts = zip(group.names, group.members, clouds, strict=True)
        sites = [ShownSite(name, *results[k], cloud) for name, k, cloud in parts]
        rows.append(Row(group.name, group.details, sites, opinion, notes=opinion.warnings))
    names = [] if muscles else file_names([recording.name for recording, _ in results])
    for name, result in zip(names, results, strict=False):
        ((group, (cloud,), opinion),) = judged_muscles([result], [Place()], normals=normals)
        sites = [ShownSite(name, *result, cloud)]
        rows.append(Row(name, group.details, sites, opinion, notes=opinion.warnings))
    return patient_page(rows, warnings, separate=not muscles, reviewed=reviewed)
