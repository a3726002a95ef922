"""The page that `emgdl predict --report` writes, from which a call can be checked by eye."""

from collections.abc import Sequence

from emgdl.examination.layout import Place
from emgdl.examination.patient import examination_of
from emgdl.examination.result import Examination, Muscle, Site
from emgdl.inference.predictor import Predictor
from emgdl.reports.patient_page import Row, patient_page
from emgdl.reports.site_section import ShownSite
from emgdl.reports.wording import file_names, in_all


def examination_report(predictor: Predictor, examination: Examination) -> str:
    """The page of one patient."""
    return patient_page(
        [_row(muscle.name, muscle) for muscle in examination.muscles],
        _without_contradictions(examination.warnings),
        separate=False,
        summary=examination.prediction,
        model=_model(predictor),
    )


def prediction_report(predictor: Predictor, sites: Sequence[Site]) -> str:
    """The page of recordings that are each judged by themselves."""
    muscles = [examination_of(predictor, [site], [Place()]).muscles[0] for site in sites]
    names = file_names([site.recording.name for site in sites])
    warnings = [_without_contradictions(muscle.prediction.warnings) for muscle in muscles]
    common = in_all(warnings)
    rows = [
        _row(name, muscle)._replace(warnings=[warning for warning in own if warning not in common])
        for name, muscle, own in zip(names, muscles, warnings, strict=True)
    ]
    return patient_page(rows, common, separate=True, model=_model(predictor))


def _row(name: str, muscle: Muscle) -> Row:
    sites = [
        ShownSite(site.name, site.recording, site.decomposition, site.cloud, site.prediction)
        for site in muscle.sites
    ]
    return Row(name, muscle.details, sites, muscle.opinion, muscle.prediction)


def _without_contradictions(warnings: Sequence[str]) -> list[str]:
    """The sheet states these itself, since they change with edits."""
    return [warning for warning in warnings if getattr(warning, "kind", "") != "contradiction"]


def _model(predictor: Predictor) -> str:
    trained_on = predictor.trained_on
    text = (
        f"The model is {predictor.version}, trained on {trained_on['subjects']} subjects of "
        f"{trained_on['data']}."
    )
    if normals := predictor.normals:
        text += (
            f" Its normal values come from {normals.records} recordings of {normals.people} people."
        )
    return text
