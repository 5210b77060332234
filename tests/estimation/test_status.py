import pytest
from gnuradio.wlidoa.estimation.status import RULES, Facts
from gnuradio.wlidoa.messages import STATUS_MEANINGS


@pytest.mark.parametrize(
    "facts, status",
    [
        (Facts(confirmed=2, further_mass=0.5, misfit_mass=0.05, calibration="none"), "ok"),
        (Facts(malformed=True, silent=True), "invalid_input"),
        (Facts(converged=False, fault_matters=True), "not_converged"),
        (Facts(confirmed=1, fault_matters=True), "poor_fit"),
        (Facts(confirmed=0, misfit_mass=0.2), "poor_fit"),
        (Facts(confirmed=0, unconfirmed=1, further_mass=0.5), "no_source"),
        (Facts(confirmed=0, unconfirmed=1, further_mass=0.95), "ambiguous"),
        (Facts(confirmed=0, unmatched=True), "no_source"),
        (Facts(confirmed=2, clipped_mixture=True), "ambiguous"),
        (Facts(confirmed=1, confusable=True, calibration="stale"), "ambiguous"),
        (Facts(confirmed=1, calibration="other_frequency"), "uncalibrated"),
    ],
)
def test_the_first_rule_that_holds_gives_the_status(facts, status):
    assert facts.status == status


def test_every_status_has_a_rule():
    assert {rule.status for rule in RULES} | {"ok"} == set(STATUS_MEANINGS)
