"""Worker processes on Dask and on Ray give the same answers as threads. All on loopback."""

import os
from pathlib import Path

import cloudpickle
import dask.dataframe as dd
import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster, WorkerPlugin
from dowhy import CausalModel
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from benchmarks.speed_kinds import kinds
from dowhy_sbcf import _blocks as blocks
from examples import dask_scoring

pytestmark = [
    pytest.mark.extended,
    pytest.mark.filterwarnings("ignore::dowhy_sbcf.FitWarning"),
    pytest.mark.xdist_group("clusters"),
]


@pytest.fixture(autouse=True)
def _several_blocks(monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_CELLS", 80 * 150)


@pytest.fixture(scope="module")
def client(trial_model):  # fitted first, so that the workers find the kernels compiled
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.fixture
def on_threads(small, trial):
    """Fitted in the same blocks of rows as on a cluster, since they set the rounding of sums."""
    return small().fit(trial.Y, trial.T, X=trial.X, W=trial.W)


@pytest.fixture(scope="module")
def monkeypatch_for_module():
    with pytest.MonkeyPatch.context() as monkeypatch:
        yield monkeypatch


@pytest.fixture(scope="module")
def _ray(trial_model, monkeypatch_for_module, tmp_path_factory):
    monkeypatch = monkeypatch_for_module
    monkeypatch.setenv("HOME", str(tmp_path_factory.mktemp("home")))  # for the cluster's token
    monkeypatch.setenv("RAY_USAGE_STATS_ENABLED", "0")
    # Without this, Ray trades 127.0.0.1 for the address that routes to the internet.
    monkeypatch.setenv("RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", "0")
    ray = pytest.importorskip("ray")
    from ray.util.joblib import register_ray

    monkeypatch.setattr("ray._private.ray_constants.ENABLE_RAY_CLUSTER", False)
    # That server asks cloud metadata addresses where it runs, even with usage statistics off.
    monkeypatch.setattr("ray._private.node.Node.start_api_server", lambda *args, **kwargs: None)
    ray.init(
        address="local",
        num_cpus=2,
        resources={"TPU": 0},  # Ray would look up the kind of any that it found
        object_store_memory=100 * 2**20,
        include_dashboard=False,
        _node_ip_address="127.0.0.1",
    )
    register_ray()
    yield
    ray.shutdown()


def predictions(model, trial):
    return {
        "draws": model.effect_draws(trial.X),
        "effect": model.effect(trial.X),
        "interval": model.effect_interval(trial.X),
        "average": model.ate_draws(trial.X),
        "outcome": model.predict_outcome(trial.X, T=trial.T, W=trial.W),
    }


def count_tasks(client):
    def finished(dask_scheduler):
        groups = dask_scheduler.task_prefixes.values()
        return sum(group.state_counts["processing"] for group in groups)

    return client.run_on_scheduler(finished)


def count_actors():
    from ray._private.state import actors

    return len(actors())


def test_dask_gives_the_draws_and_predictions_of_threads(client, small, trial, on_threads):
    start = count_tasks(client)
    with joblib.parallel_config(backend="dask"):
        model = small().fit(trial.Y, trial.T, X=trial.X, W=trial.W)
        after_fit = count_tasks(client)
        found = predictions(model, trial)
    assert start < after_fit < count_tasks(client)
    np.testing.assert_equal(found, predictions(on_threads, trial))


@pytest.mark.parametrize("kind", kinds(300))
def test_every_kind_of_fit_gives_the_same_draws_on_dask(client, kind):
    model, arguments = kinds(300)[kind]
    model.set_params(n_chains=2, n_burnin=20, n_draws=10)
    expected = clone(model).fit(**arguments).effect_draws(arguments["X"])
    start = count_tasks(client)
    with joblib.parallel_config(backend="dask"):
        draws = model.fit(**arguments).effect_draws(arguments["X"])
    assert count_tasks(client) > start
    assert_array_equal(draws, expected)


def test_dask_is_sent_the_rows_once_for_all_chains(client, small, monkeypatch):
    sizes, submit = [], Client.submit

    def measured(self, function, *args, **kwargs):
        sizes.append(len(cloudpickle.dumps((function, args, kwargs))))
        return submit(self, function, *args, **kwargs)

    monkeypatch.setattr(Client, "submit", measured)
    rng = np.random.default_rng(0)
    X, T = rng.normal(size=(20_000, 5)), rng.integers(2, size=20_000)
    with joblib.parallel_config(backend="dask"):
        small(n_chains=4, n_burnin=5, n_draws=5, doubly_robust=False).fit(X[:, 0] + T, T, X=X)
    assert len(sizes) >= 4
    assert max(sizes) < 20_000  # under a byte for each row


def test_a_refuters_refits_run_on_dask(client, trial):
    data = trial.X.join(trial.W).assign(T=trial.T, Y=trial.Y)
    study = CausalModel(data, "T", "Y", common_causes=["health", "income", "age"])
    estimand = study.identify_effect()
    short = {"n_chains": 2, "n_burnin": 60, "n_draws": 40, "progress": False, "random_state": 0}
    estimate = study.estimate_effect(
        estimand, method_name="backdoor.dowhy_sbcf.ShrinkageBCFEstimator", method_params=short
    )
    start = count_tasks(client)
    with joblib.parallel_config(backend="dask"):
        refutation = study.refute_estimate(
            estimand, estimate, "data_subset_refuter", num_simulations=4, n_jobs=2
        )
    # One task for each refit at most: their chains stay on the worker.
    assert 0 < count_tasks(client) - start <= 4
    assert refutation.new_effect == pytest.approx(estimate.value, abs=0.15)


def test_the_example_scores_a_partitioned_frame(client, trial, trial_model, capsys):
    frame = dd.from_pandas(trial.X.assign(row=range(400)), npartitions=4)
    scores = dask_scoring.score(frame[frame["row"] >= 150], trial_model).compute()
    assert_array_equal(scores.index, np.arange(150, 400))
    assert_allclose(scores["effect"], trial_model.effect(trial.X[150:]))
    assert_allclose(scores[["lower", "upper"]].T, trial_model.effect_interval(trial.X[150:]))
    dask_scoring.main(n_partitions=2, rows_per_partition=100)
    assert "Scored 200 rows" in capsys.readouterr().out


def test_a_dask_worker_killed_during_the_fit_loses_nothing(
    client, small, trial, on_threads, tmp_path
):
    class DieOnce(WorkerPlugin):
        """End the first worker to finish a task, before it hands the result over."""

        def transition(self, key, start, finish, **kwargs):
            if start == "executing" and finish == "memory":
                try:
                    Path(tmp_path, "died").touch(exist_ok=False)
                except FileExistsError:
                    return
                os._exit(1)

    client.register_plugin(DieOnce(), name="die-once")
    with joblib.parallel_config(backend="dask"):
        model = small().fit(trial.Y, trial.T, X=trial.X, W=trial.W)
    assert (tmp_path / "died").exists()
    np.testing.assert_equal(predictions(model, trial), predictions(on_threads, trial))


@pytest.mark.usefixtures("_ray")
def test_ray_gives_the_draws_and_predictions_of_threads(small, trial, on_threads):
    # Ray starts new workers for each parallel call, so there are only two.
    start = count_actors()
    with joblib.parallel_config(backend="ray"):
        model = small().fit(trial.Y, trial.T, X=trial.X, W=trial.W)
        after_fit = count_actors()
        draws = model.effect_draws(trial.X)
    assert start < after_fit < count_actors()
    assert_array_equal(draws, on_threads.effect_draws(trial.X))


@pytest.mark.parametrize(
    "kind",
    ["time to an event", "count with a dose", "instrument", "mediator", "front door", "panel"],
)
@pytest.mark.usefixtures("_ray")
def test_every_design_gives_the_same_draws_on_ray(kind, monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_CELLS", 2**19)  # so that only the chains start workers
    model, arguments = kinds(300)[kind]
    model.set_params(n_chains=2, n_burnin=20, n_draws=10)
    expected = clone(model).fit(**arguments).effect_draws(arguments["X"])
    start = count_actors()
    with joblib.parallel_config(backend="ray"):
        model.fit(**arguments)
    assert count_actors() > start
    assert_array_equal(model.effect_draws(arguments["X"]), expected)
