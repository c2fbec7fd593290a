"""Plots show the right numbers, on the axes given, and stay legible."""

import inspect
import re
from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

from dowhy_sbcf import interpret, plots

plt.switch_backend("agg")

PLOTS = {
    "split_probabilities": lambda m, X, **options: plots.split_probabilities(m, **options),
    "importance": lambda m, X, ax=None, **arms: plots.importance(
        interpret.importance(m, X, **arms), ax=ax
    ),
    "effect_densities": plots.effect_densities,
    "prognostic_vs_propensity": plots.prognostic_vs_propensity,
    "sorted_effects": plots.sorted_effects,
    "effect_curve": lambda m, X, **options: plots.effect_curve(
        m, X, covariate=X.columns[0], **options
    ),
    "overlap": lambda m, X, **options: plots.overlap(m, **options),
    "traces": lambda m, X, **options: plots.traces(m, **options),
    "subgroup_tree": lambda m, X, ax=None, **arms: plots.subgroup_tree(
        interpret.subgroups(m, X, **arms), ax=ax
    ),
    "gain_curve": lambda m, X, ax=None, **arms: plots.gain_curve(
        interpret.policy(m, X, **arms), ax=ax
    ),
}
OF_RESULTS = {
    "average_effects": "summary",
    "sensitivity_contours": "sensitivity",
    **dict.fromkeys(["toc_curve", "qini_curve", "calibration", "policy_value"], "validation"),
}
OF_OTHER_STUDIES = "dose_response", "survival_curves", "event_study"  # in their own folders


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def wide(small):
    """150 covariates whose names are long, and would be broken mathtext."""
    rng = np.random.default_rng(0)
    names = [
        rf"$\nosuch{{$ a very long name, as questionnaires have them, item {j}" for j in range(150)
    ]
    X, T = pd.DataFrame(rng.normal(size=(300, 150)), columns=names), rng.binomial(1, 0.5, 300)
    Y = pd.Series(T * (3 * X[names[0]] + 3 * X[names[1]]) + rng.normal(size=300), name="$a_$")
    return small(n_burnin=200).fit(Y, T, X=X), X


def test_every_plot_is_tested():
    assert {*PLOTS, *OF_RESULTS, *OF_OTHER_STUDIES} == set(plots.__all__)


@pytest.mark.parametrize("name", PLOTS)
def test_labels_fit_the_figure_and_do_not_collide(wide, name):
    ax = PLOTS[name](*wide)
    ax.figure.canvas.draw()
    assert ax.has_data()
    named = ax.get_yticklabels() if name in ("split_probabilities", "importance") else ax.texts
    boxes = [text.get_window_extent() for text in named]
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
    frame = ax.figure.bbox.padded(1)
    for text in [*named, ax.xaxis.label, ax.yaxis.label]:
        if text.get_text():
            assert all(frame.contains(*corner) for corner in text.get_window_extent().corners())
    assert ax.get_position().width > 0.45


def test_given_axes_are_used_and_no_figure_is_opened(wide):
    for plot in PLOTS.values():
        ax = Figure().subplots()
        assert plot(*wide, ax=ax) is ax
    assert plt.get_fignums() == []


def test_split_probabilities_show_both_forests_and_their_uniform_lines(trial_model):
    ax = plots.split_probabilities(trial_model)
    names = [text.get_text() for text in ax.get_yticklabels()]
    expected = trial_model.split_probabilities_.loc[names, ["effect", "prognostic"]].fillna(0)
    np.testing.assert_allclose([bars.datavalues for bars in ax.containers], expected.T)
    assert [line.get_xdata()[0] for line in ax.lines] == [1 / 3, 1 / 5]


def test_sorted_effects_are_the_models(trial_model, trial):
    band, mean = (patch.get_data() for patch in plots.sorted_effects(trial_model, trial.X).patches)
    np.testing.assert_allclose(mean.values, np.sort(trial_model.effect(trial.X)), rtol=1e-5)
    lower = trial_model.effect_interval(trial.X)[0]
    np.testing.assert_allclose(np.sort(band.baseline), np.sort(lower), rtol=1e-5)


def test_the_scatter_holds_the_models_scores(trial_model, trial):
    points = plots.prognostic_vs_propensity(trial_model, trial.X, W=trial.W).collections[0]
    expected = [
        trial_model.predict_propensity(trial.X, W=trial.W),
        trial_model.prognostic_score(trial.X, W=trial.W),
    ]
    np.testing.assert_allclose(points.get_offsets().T, expected, atol=1e-5)


def test_overlap_puts_the_treated_at_higher_propensities(trial_model):
    control, _, treated, _ = (patch.get_data() for patch in plots.overlap(trial_model).patches)
    assert treated.values @ treated.edges[1:] > control.values @ control.edges[1:] + 0.02


def test_wrong_arguments_are_named(trial_model):
    with pytest.raises(TypeError, match=r"interpret\.policy"):
        plots.gain_curve(trial_model)
    with pytest.raises(ValueError, match="average_effect"):
        plots.traces(trial_model, name="sigma")
    with pytest.raises(ValueError, match="forest"):
        plots.split_probabilities(trial_model, forest="mu")


@pytest.fixture(scope="module")
def many(small):
    """The most arms allowed, and 500 levels, with long labels that start with an underscore."""
    rng, n = np.random.default_rng(0), 3200
    arms = [f"_a rather long label for the arm that has the number {k:02}" for k in range(64)]
    arm, town = np.arange(n) % 64, rng.integers(500, size=n)
    X = pd.DataFrame({"_town": [f"_the town of $ {k}" for k in town], "": rng.normal(size=n)})
    T = pd.Series(np.array(arms)[arm], name="_offer" * 20)
    Y = (3 * (arm == 63) * (town % 2 + X[""]) + rng.normal(size=n)).rename("_spend" * 20)
    model = small(n_burnin=20, n_draws=20, effect_trees=3, categories=arms).fit(Y, T, X=X)
    return model, X[:300], arms[-1]


@pytest.mark.filterwarnings("ignore::dowhy_sbcf.FitWarning")
@pytest.mark.parametrize("name", PLOTS)
@pytest.mark.extended
def test_plots_stay_legible_at_the_limits(many, name):
    model, X, arm = many
    ax = PLOTS[name](model, X, T1=arm)
    ax.figure.canvas.draw()
    frame, legend = ax.figure.bbox.padded(1), ax.get_legend()
    titles = [text for text in (ax.xaxis.label, ax.yaxis.label, ax.title) if text.get_text()]
    for artist in [*titles, *ax.texts, *filter(None, [legend])]:
        assert all(frame.contains(*corner) for corner in artist.get_window_extent().corners())
    assert min(ax.get_position().size) > 0.45
    if name in ("effect_densities", "sorted_effects", "effect_curve", "traces", "subgroup_tree"):
        words = " ".join(text.get_text() for text in titles).replace("\n", " ")
        assert re.search("63 against .*00", words)
    if name == "overlap":
        labels = [text.get_text() for text in legend.get_texts()]
        assert [label[-2:] for label in labels] == ["00", "63", "ms"]
        assert labels[0].startswith("_offer")


@pytest.fixture(scope="module")
def results(small):
    """Of three arms, with names that would be broken mathtext."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(450, 2)), columns=[r"$\nosuch{$", "b"])
    T = pd.Series(rng.choice(["$a_$", "_b", r"c $\x$"], 450), name="$t_$")
    rows = {"X": X, "T": T, "Y": X["b"] + (T == "_b") * (2 + X["b"]) + rng.normal(size=450)}
    model = small().fit(**rows)
    return {
        "summary": model.summary(),
        "sensitivity": interpret.sensitivity(model, **rows, T0="$a_$", T1="_b"),
        "validation": interpret.validate(model, **rows, cv=2),
    }


@pytest.mark.parametrize(("name", "kind"), OF_RESULTS.items())
def test_plots_of_evidence_draw_on_given_axes_and_name_what_they_take(results, name, kind):
    ax = Figure().subplots()
    assert getattr(plots, name)(results[kind], ax=ax) is ax
    ax.figure.draw_without_rendering()
    assert not plt.get_fignums()
    with pytest.raises(TypeError, match="must be the result of"):
        getattr(plots, name)(results)


def test_the_contour_of_no_effect_passes_through_the_robustness_value(results):
    ax, value = plots.sensitivity_contours(results["sensitivity"]), results["sensitivity"]
    (zero,) = [each for each in ax.collections if list(each.levels) == [0]]
    x, y = zero.get_paths()[0].vertices.T
    assert x[np.abs(x - y).argmin()] == pytest.approx(100 * value.robustness_value, abs=1)


@pytest.fixture(scope="module", params=[1, -1])
def very_robust(small, request):
    """So little noise that both axes run to their ends, with a covariate at the top."""
    rng = np.random.default_rng(0)
    X, T = pd.DataFrame({"age": rng.normal(size=300)}), rng.binomial(1, 0.5, 300)
    Y = request.param * (3 * T + 3 * X["age"] + rng.normal(size=300))
    return interpret.sensitivity(small().fit(Y, T, X=X), X, Y=Y, T=T)


def test_contours_of_a_very_robust_effect_do_not_pile_up_at_the_edge(very_robust):
    ax = plots.sensitivity_contours(very_robust)
    assert ax.get_xlim()[1] == 99
    starts = [path.vertices[:, 0].min() for path in ax.collections[0].get_paths() if len(path)]
    assert np.sum(np.array(starts) < 90) >= 3


def test_the_name_of_a_covariate_at_the_top_stays_clear_of_the_title(very_robust):
    ax = plots.sensitivity_contours(very_robust)
    ax.figure.canvas.draw()
    (name,) = [text for text in ax.texts if text.get_text() == "age"]
    assert name.xy[1] == 100
    assert name.get_window_extent().y1 <= ax.get_window_extent().y1


@pytest.mark.parametrize("name", ["sorted_effects", "effect_curve", "gain_curve"])
def test_zero_is_in_view_even_where_all_effects_are_far_above_it(trial_model, trial, name):
    ax = PLOTS[name](trial_model, trial.X)
    assert ax.get_ylim()[0] <= 0
    assert any(list(line.get_ydata()) == [0, 0] for line in ax.lines)


def test_every_plot_of_arms_uses_plain_names(small):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"raw_x": rng.choice(["raw_a", "raw_b", "raw_c"], 600)})
    T = pd.Series(rng.choice(["raw_0", "raw_1", "raw_2"], 600), name="raw_t")
    Y = ((T == "raw_1") * (X["raw_x"] == "raw_a") * 3 + rng.normal(size=600)).rename("raw_y")
    model = small(categories=["raw_0", "raw_1", "raw_2"]).fit(Y, T, X=X)
    levels = {"raw_a": "$A^{$", "raw_b": "B", "raw_c": "C"}
    labels = {
        "raw_x": {"name": "$x^{$", "levels": levels},
        "raw_y": ("sales", "$"),
        "raw_t": "gift",
    }
    labels |= {"raw_0": "none", "raw_1": "_pen", "raw_2": "$mug_{$", "rows": "$s^{$", "money": "$"}
    one, money = {"T1": "raw_1"}, {"cost": 1, "value": 2, "spend": 100}
    results = {
        "summary": model.summary(),
        "table": interpret.importance(model, **one),
        "subgroups": interpret.subgroups(model, **one),
        "policy": interpret.policy(model, **money),
        "sensitivity": interpret.sensitivity(model, **one),
        "validation": interpret.validate(model, cv=2, priority=rng.random(600), **money),
    }
    for name in set(plots.__all__) - set(OF_OTHER_STUDIES):
        first = next(iter(inspect.signature(plot := getattr(plots, name)).parameters))
        more = (
            (one | {"covariate": "raw_x"} if name == "effect_curve" else one)
            if first == "model"
            else {}
        )
        ax = plot(results.get(first, model), labels=labels, **more)
        ax.figure.canvas.draw()
        assert not [each for each in ax.figure.findobj(Text) if "raw_" in each.get_text()], name
