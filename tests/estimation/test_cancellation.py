"""Every method stops at a checkpoint, on the thread that was asked and on no other."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from gnuradio import wlidoa
from gnuradio.wlidoa.estimation import coarray
from gnuradio.wlidoa.estimation.completion import weights
from gnuradio.wlidoa.threads import Cancelled, aside, cancelled_by

ARRAY = wlidoa.SparseArray([0, 1, 4, 7, 9])
SAMPLES = wlidoa.simulate(ARRAY, [20], snr_db=20, snapshots=100, seed=0).samples


@pytest.mark.parametrize(
    ("method", "module", "step"),
    [("coarray", coarray, "_score"), ("wli-emac", weights, "_side_scores")],
)
def test_a_python_loop_takes_no_further_step(method, module, step, monkeypatch):
    request, plain, calls = threading.Event(), getattr(module, step), []

    def noted(*arguments, **options):
        calls.append(request.set())
        return plain(*arguments, **options)

    monkeypatch.setattr(module, step, noted)
    tuning = wlidoa.Tuning(design="leverage") if module is weights else None
    with pytest.raises(Cancelled), cancelled_by(request):
        wlidoa.estimate(SAMPLES, ARRAY, method, tuning=tuning)
    assert len(calls) == 1


def test_other_threads_and_later_calls_go_on():
    request = threading.Event()
    with cancelled_by(request), ThreadPoolExecutor(1) as pool:
        pool.submit(int).result()
        request.set()
        assert pool.submit(wlidoa.estimate, SAMPLES, ARRAY).result().status == "ok"
    assert wlidoa.estimate(SAMPLES, ARRAY).status == "ok"


def test_a_solve_set_aside_returns_and_raises_as_it_would():
    assert aside(lambda: wlidoa.estimate(SAMPLES, ARRAY)).status == "ok"
    with pytest.raises(ValueError, match="unknown method"):
        aside(lambda: wlidoa.estimate(SAMPLES, ARRAY, "none"))
