"""The rules and the limits, on made-up units and points."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import emgdl
from emgdl.examination.calls import muscle_call, summary_call
from emgdl.examination.cloud import cloud_of
from emgdl.examination.fitting import HealthySite, fit_cloud_limits, fit_limits, fit_unit_limits
from emgdl.examination.limits import built_in_limits, opinion_on
from emgdl.examination.opinion import judge, place_in_cloud
from emgdl.examination.units import counts_toward_means
from emgdl.quality.choosing import marked_stretches
from emgdl.recording.details import Details
from emgdl.reports.unit_tables import unit_rows

NO_POINTS = np.empty((0, 2))
CLASSES = ("healthy", "myopathy", "neuropathy")


def unit(duration_ms=8.5, amplitude_mv=0.22):
    return emgdl.MotorUnit(
        **dict.fromkeys(["rate_hz", "interval_cv", "jiggle", "confidence", "area_mv_ms"], 1.0),
        **dict.fromkeys(["firings_s", "potential"], np.zeros(3)),
        amplitude_mv=amplitude_mv,
        duration_ms=duration_ms,
        onset_ms=0,
        end_ms=duration_ms,
        thickness_ms=1.6,
        size_index=0.1,
        phases=3,
        turns=3,
    )


def judged(units, points=NO_POINTS, dense=False):
    limits = built_in_limits()
    return judge(units, points, limits.units[0], limits.clouds[0], dense=dense)


@pytest.mark.parametrize(
    ("units", "finding", "reason"),
    [
        ([unit()] * 20, "normal", "within normal limits"),
        ([unit(14)] * 19, None, "19 of the 20"),
        ([unit(14)] * 20, "neurogenic", "duration is increased"),
        ([unit(4.5)] * 20, "myopathic", "duration is reduced"),
        ([unit(4.5, 1)] * 20, None, "both ways"),
        ([unit(7)] * 18 + [unit(24)] * 2, "normal", "within normal limits"),
        ([unit(7)] * 17 + [unit(24)] * 3, "neurogenic", "3 of 20 units lie above"),
        ([unit()] * 19 + [unit(1.5, 0.05)], None, "19 of the 20"),
    ],
)
def test_the_finding_of_the_units(units, finding, reason):
    opinion = judged(units)
    assert opinion.finding == finding
    assert reason in opinion.reason


def test_a_tiny_unit_enters_no_mean_but_a_small_or_short_one_does():
    assert counts_toward_means(unit(5, 0.05))
    assert counts_toward_means(unit(1.5, 0.3))
    units = [unit(8), unit(10), unit(1.5, 0.05)]
    assert judged(units).measures["duration_ms"].mean == 9
    header, *_, mean = unit_rows(units)
    assert mean[header.index("duration (ms)")] == "9.0"


@pytest.mark.parametrize(("mv", "finding"), [(2, "neurogenic"), (0.11, "myopathic"), (0.35, None)])
def test_the_cloud_stands_in_for_the_units_only_in_a_dense_pattern(mv, finding):
    points = np.tile([300, mv], (12, 1))
    assert judged([], points, dense=True).finding == finding
    assert judged([], points).finding is None
    assert judged([], points[:9], dense=True).finding is None


def test_a_sweep_gives_its_turns_and_amplitude():
    time = np.arange(40000) / 20000
    sweep = np.sin(2 * np.pi * (200 * time + 100 * time**2))  # a steady tone would count as hum
    recording = emgdl.Recording(0.4 * sweep, 20000)
    cloud = cloud_of(recording, marked_stretches(recording, 0, 2))
    assert cloud.shape == (8, 2)
    assert cloud[:, 0] == pytest.approx(2 * (225 + 50 * np.arange(8)), rel=0.03)
    assert cloud[1:-1, 1] == pytest.approx(0.8, rel=0.01)  # the filters reduce the two ends


def test_the_limits_are_a_prediction_interval_over_people():
    means = [6, 8, 9, 12]
    sites = [HealthySite(str(d), "biceps", None, [unit(d)] * 20, NO_POINTS) for d in means]
    limits = fit_unit_limits(sites, "").measures["duration_ms"]
    logs = np.log(means)
    expected = stats.t.interval(0.95, 3, logs.mean(), logs.std(ddof=1) * np.sqrt(1.25))
    assert [limits.low, limits.high] == pytest.approx(np.exp(expected), rel=1e-3)
    assert fit_limits(sites[:2], "").units == ()


def test_the_band_holds_95_percent_of_new_points():
    rng = np.random.default_rng(0)

    def points(count):
        turns = np.exp(rng.uniform(np.log(60), np.log(600), count))
        return np.c_[turns, 0.02 * turns**0.5 * rng.lognormal(0, 0.25, count)]

    limits = fit_cloud_limits(
        [HealthySite(str(k), None, None, [], points(40)) for k in range(60)], ""
    )
    cloud = place_in_cloud(points(4000), limits)
    assert cloud.above + cloud.below == pytest.approx(0.05, abs=0.015)


@settings(derandomize=True, max_examples=30, deadline=None)
@given(st.integers(0, 300), st.integers(0, 300))
def test_fewer_units_never_have_narrower_limits(first, second):
    limits = built_in_limits().units[0]
    few, many = (limits.for_count(n).measures["duration_ms"] for n in sorted([first, second]))
    assert few.low <= many.low
    assert few.high >= many.high


@pytest.mark.parametrize(
    ("details", "warning"),
    [
        (Details("tibialis anterior"), "may not apply to the tibialis anterior"),
        (Details("biceps", needle="monopolar"), "not a monopolar one"),
        (Details(), "this muscle is not stated"),
        (Details("biceps", age=6), "do not allow for age"),
    ],
)
def test_limits_that_do_not_fit_bring_a_warning(details, warning):
    assert warning in opinion_on([], [], details).warnings[0]
    assert opinion_on([], [], Details("biceps", needle="concentric", age=40)).warnings == []


def call(*shares):
    return emgdl.Prediction(CLASSES[np.argmax(shares)], dict(zip(CLASSES, shares, strict=True)))


@pytest.fixture(scope="module")
def muscle():
    pool = emgdl.load().pool
    return lambda sites, finding=None: muscle_call(pool(sites), sites, finding)[0]


HEALTHY = call(0.96, 0.02, 0.02)
NEUROGENIC = call(0.03, 0.02, 0.95)


def test_one_clear_site_makes_a_healthy_muscle_uncertain(muscle):
    assert not muscle([HEALTHY] * 4).uncertain
    result = muscle([HEALTHY] * 4 + [NEUROGENIC])
    assert result.uncertain
    assert "sites disagree (4 healthy, 1 neuropathy)" in result.warnings[0]
    assert not muscle([HEALTHY] + [NEUROGENIC] * 4).doubted
    not_sure = replace(call(0.05, 0.15, 0.8), limits=[0.2, 0.04, 0.2])
    assert muscle([HEALTHY] * 9 + [not_sure]).doubted


def test_uncertain_sites_give_no_sure_call(muscle):
    assert muscle([call(0.52, 0.46, 0.02), call(0.52, 0.02, 0.46)]).uncertain


def test_a_contradiction_makes_the_call_uncertain(muscle):
    assert not muscle([HEALTHY], "normal").uncertain
    contradicted = muscle([HEALTHY], "neurogenic")
    assert contradicted.uncertain
    assert summary_call({"a": HEALTHY, "b": contradicted}, ["normal", "neurogenic"])[0].uncertain


def test_the_summary_keeps_an_abnormal_muscle():
    muscles = {"a": HEALTHY, "b": HEALTHY, "c": NEUROGENIC}
    summary, warnings = summary_call(muscles, [None] * 3)
    assert (summary.label, summary.uncertain) == ("neuropathy", False)
    assert warnings == ["Abnormal in 1 of 3 muscles: c (neuropathy)."]
    assert summary_call(muscles | {"d": call(0.1, 0.8, 0.1)}, [None] * 4)[0].uncertain
    assert summary_call({"a": HEALTHY, "b": emgdl.Prediction(None, {})}, [None] * 2)[0].uncertain
