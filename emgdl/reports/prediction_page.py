"""The page that `emgdl predict --report` writes, from which a call can be checked by eye."""

from collections.abc import Sequence

from emgdl.checkpoint.upgrades import has_public_data
from emgdl.cohorts.base import OWN_COHORT
from emgdl.examination.layout import Place
from emgdl.examination.patient import examination_of
from emgdl.examination.result import Examination, Muscle, Site
from emgdl.inference.predictor import Predictor
from emgdl.notices import prefixed
from emgdl.reports.patient_page import Row, patient_page
from emgdl.reports.site_section import ShownSite
from emgdl.reports.wording import file_names


def examination_report(predictor: Predictor, examination: Examination) -> str:
    """The page of one patient."""
    of_muscles = {prefixed(f"{m.name}: ", note) for m in examination.muscles for note in m.notes}
    return patient_page(
        [_row(muscle.name, muscle, muscle.notes) for muscle in examination.muscles],
        [warning for warning in examination.warnings if warning not in of_muscles],
        separate=False,
        summary=examination.prediction,
        model=_model(predictor),
        reviewed=examination.reviewed,
    )


def prediction_report(
    predictor: Predictor, sites: Sequence[Site], *, reviewed: bool = False
) -> str:
    """The page of recordings that are each judged by themselves."""
    muscles = [examination_of(predictor, [site], [Place()]).muscles[0] for site in sites]
    names = file_names([site.recording.name for site in sites])
    rows = [_row(name, m, m.prediction.warnings) for name, m in zip(names, muscles, strict=True)]
    return patient_page(rows, [], separate=True, model=_model(predictor), reviewed=reviewed)


def _row(name: str, muscle: Muscle, notes: Sequence[str]) -> Row:
    sites = [
        ShownSite(site.name, site.recording, site.decomposition, site.cloud, site.prediction)
        for site in muscle.sites
    ]
    call = muscle.prediction
    return Row(name, muscle.details, sites, muscle.opinion, call, notes, muscle.uncertain_by_itself)


def _model(predictor: Predictor) -> str:
    trained_on = predictor.trained_on
    data = trained_on["data"] if has_public_data(trained_on["data"]) else OWN_COHORT
    text = (
        f"The model is {predictor.version}, trained on {trained_on['subjects']} subjects of {data}."
    )
    if normals := predictor.normals:
        text += (
            f" Its normal values come from {normals.records} recordings of {normals.people} people."
        )
    return text
