import io
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from gnuradio import wlidoa
from gnuradio.wlidoa.experiments.trials import Processes

LINE = wlidoa.SparseArray(range(6))
NOTEBOOK = Path(__file__).resolve().parents[2] / "examples" / "own_method.ipynb"


def column(comparison, method, name="rmse_deg"):
    return [row[name] for row in comparison.table if row["method"] == method]


def test_the_default_method_meets_the_textbook_bound():
    done = wlidoa.compare(["adaptive"], LINE, [0], snr_db=[20, 10], snapshots=100, signal="tone", trials=100)
    assert column(done, "adaptive", "snr_db") == [10, 20]
    textbook_deg = np.degrees(np.sqrt(6 / (100 * np.array([10, 100]) * 6 * (6**2 - 1))) / np.pi)
    np.testing.assert_allclose(column(done, "Cramér-Rao"), textbook_deg, rtol=1e-3)
    np.testing.assert_allclose(column(done, "adaptive"), textbook_deg, rtol=0.25)
    assert column(done, "adaptive", "recovery_percent") == [100, 100]
    assert str(done).split()[:5] == ["snr_db", "method", "trials", "recovery_percent", "rmse_deg"]


def test_every_kind_of_answer_is_scored_and_every_label_drawn():
    answers = {
        "swapped": ([31, -19], 100, 1),
        "_one missing": ([30], 0, 50 / np.sqrt(2)),
        "$a_$ ghost": ([-20, 0, 30], 0, 0),
        "too/far": ([-17, 33], 0, 3),
        "nothing": ([], 0, np.sqrt(90**2 / 3 + (20**2 + 30**2) / 2)),
        "nan": ([np.nan, 30], 0, 50 / np.sqrt(2)),
        "doubted": (wlidoa.Estimate("ambiguous", np.array([-20.0, 30])), 0, 0),
    }
    methods = {label: lambda *_, answer=answer: answer for label, (answer, _, _) in answers.items()}
    done = wlidoa.compare(methods, LINE, [-20, 30], trials=2)
    for label, (_, percent, rmse_deg) in answers.items():
        assert column(done, label, "recovery_percent") + column(done, label) == pytest.approx([percent, rmse_deg])
    done.figure.savefig(io.BytesIO())
    assert len(done.figure.axes[-1].get_legend().get_texts()) == len(answers) + 1


@pytest.mark.parametrize(
    ("options", "axis", "calls"),
    [
        ({"array": LINE, "snapshots": np.array([3, 30])}, "snapshots", [(3, 6, 1), (30, 6, 1)]),
        (
            {"array": [wlidoa.SparseArray(range(4)), LINE], "give_count": False},
            "sensors",
            [(100, 4, None), (100, 6, None)],
        ),
    ],
)
def test_it_sweeps_snapshots_and_sensors(options, axis, calls):
    seen = []

    def spoiler(samples, array, sources):
        seen.append((*samples.shape, sources))
        samples[:] = 0
        return 0

    done = wlidoa.compare([spoiler, "music"], angles_deg=10, snr_db=30, trials=1, **options)
    assert seen == calls and axis in done.table[0]
    assert max(column(done, "music")) < 1


def test_a_point_that_a_method_does_not_suit_costs_only_its_own_figures():
    with pytest.warns(UserWarning, match="capon has no figures at snapshots = 1: .* needs 6"):
        done = wlidoa.compare(["capon", "bartlett"], LINE, [0], snr_db=40, snapshots=[1, 100], signal="tone", trials=2)
    np.testing.assert_equal(column(done, "capon", "recovery_percent"), [np.nan, 100])
    assert np.isfinite(column(done, "bartlett")).all()
    assert done.figure.axes[0].get_ylim() == (-5, 105)


def numbers(method, executor):
    return wlidoa.compare([method, "adaptive"], LINE, [-20, 30], snr_db=[0, 10], trials=12, executor=executor).table


def test_threads_and_processes_give_the_same_numbers():
    with ThreadPoolExecutor(2) as threads, Processes(1) as processes:
        np.testing.assert_equal([numbers("music", threads), numbers("music", processes)], [numbers("music", None)] * 2)


def test_a_dask_cluster_gives_the_same_numbers():
    distributed = pytest.importorskip("distributed")

    def own(samples, array, sources):
        return wlidoa.estimate(samples[::2], array, "music", sources).angles_deg

    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        np.testing.assert_equal(numbers(own, client.get_executor()), numbers(own, None))
        with pytest.raises(TypeError, match="get_executor"):
            numbers(own, client)


@pytest.mark.parametrize(
    ("methods", "options", "words"),
    [
        (["musik"], {}, "did you mean music"),
        ([], {}, "one or more"),
        ([lambda *_: 0, lambda *_: 1], {}, "label of its own"),
        ([lambda *_: "north"], {}, "what <lambda> returns"),
        ([lambda *_: None], {}, "returned None"),
        ([lambda samples, array, _: wlidoa.spectrum(samples, array)[1]], {}, "one angle for each source"),
        ([lambda *_: ([10, 20], [0, -3])], {}, "one angle for each source"),
        (["capon"], {"snapshots": [1, 2], "trials": 1}, "needs 6 snapshots"),
        (["music"], {"snr_db": [0, 1], "snapshots": [1, 2]}, "one of snr_db"),
        (["music"], {"snr_db": []}, "one of snr_db"),
        (["music"], {"snr_db": [0, 0]}, "another value"),
        (["music"], {"trials": 0}, "trials"),
    ],
)
def test_misuse_is_named(methods, options, words):
    with pytest.raises(ValueError, match=words):
        wlidoa.compare(methods, LINE, [0], **options)


def test_an_error_in_the_users_function_reaches_the_user():
    with pytest.raises(ZeroDivisionError):
        wlidoa.compare(lambda *_: 1 / 0, LINE, [0])


def test_the_notebook_runs_to_its_figure(tmp_path, monkeypatch):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    nbclient.NotebookClient(notebook, startup_timeout=200).execute(cwd=tmp_path)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    printed = "".join(output.get("text", "") for output in outputs)
    assert printed.startswith("ok") and "esprit" in printed and "Cramér-Rao" in printed
    assert any("image/png" in output.get("data", {}) for output in outputs)
