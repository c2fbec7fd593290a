"""The schema of the current format: every name, type and tag in a saved fit.

The keywords and tags here are the file's, and a release fixes them. If an attribute is renamed,
keep its keyword and wrap its codec in `Renamed`. Any other change needs a step in `upgrades`.
"""

import numpy as np

from dowhy_sbcf._checks.record import (
    ClusterSummary,
    Events,
    FitRecord,
    FollowUp,
    MissingOutcomes,
    PredictiveCheck,
)
from dowhy_sbcf._data.columns import Column
from dowhy_sbcf._data.encoder import Encoder
from dowhy_sbcf._data.follow_up import TimeOutcome
from dowhy_sbcf._data.outcome import BinaryOutcome, OrderedOutcome, Outcome
from dowhy_sbcf._data.treatments import Arms, CurvedDose, Dose, Factors
from dowhy_sbcf._designs import Adjustment, FrontDoor, Instrumented, Mediation, Rollout, TimeToEvent
from dowhy_sbcf._designs.instrument.fit import Strength
from dowhy_sbcf._designs.instrument.uptake import Uptake
from dowhy_sbcf._designs.mediation.mediated import Mediated, Shapes
from dowhy_sbcf._designs.mediation.mediator import GradedMediator, Mediator
from dowhy_sbcf._designs.mediation.paths import Corrections, Paths
from dowhy_sbcf._designs.panel.data import Census
from dowhy_sbcf._designs.panel.effects import PanelEffects
from dowhy_sbcf._designs.panel.misfit import Calendar
from dowhy_sbcf._designs.survival.family import Survival
from dowhy_sbcf._designs.survival.periods import ArmsByPeriod
from dowhy_sbcf._designs.survival.shared_curve import LatentTime
from dowhy_sbcf._effects import ArmMeans
from dowhy_sbcf._effects.event_study import Breakdown, EventStudy
from dowhy_sbcf._model import Splits, families, propensity, treatments
from dowhy_sbcf._model.calibration import Calibration
from dowhy_sbcf._model.censoring.cells import Cells
from dowhy_sbcf._model.families.baseline import Baseline, StandIn
from dowhy_sbcf._model.families.transformation import Transformation
from dowhy_sbcf._model.features import Features
from dowhy_sbcf._model.point_predictor import PointPredictor
from dowhy_sbcf._model.posterior import BCFPosterior, PropensityTerm
from dowhy_sbcf._model.projection import Projection
from dowhy_sbcf._model.terms import EffectSurface, Surface
from dowhy_sbcf._model.terms.random_effects import RandomEffects
from dowhy_sbcf._model.terms.smooth import Curve, IndexFeatures, Smooth
from dowhy_sbcf._model.terms.standard_features import StandardFeatures
from dowhy_sbcf._model.treatments.overlap import ArmOverlap, DoseOverlap
from dowhy_sbcf._model.treatments.support import Support
from dowhy_sbcf._sampler import CurveDraws, ForestDraws
from dowhy_sbcf._sampler.layout import SPLIT
from dowhy_sbcf._scores import Averages, Estimates
from dowhy_sbcf._storage.codecs import (
    COUNT,
    FLAG,
    NUMBER,
    POSITIVE,
    TEXT,
    Codec,
    Kinds,
    Renamed,
    array,
    by_name,
    labels,
    list_of,
    optional,
    records,
    short_array,
    struct,
)
from dowhy_sbcf._storage.fit import Fit

COLUMN = struct(
    Column.checked,
    values=Renamed("kind", TEXT),
    levels=labels(tuple),
    knots=short_array(np.float64),
    positions=short_array(np.uint16),
    has_missing=FLAG,
    missing_code=optional(NUMBER),
)
ENCODER = struct(
    Encoder,
    argument=TEXT,
    columns=list_of(COLUMN),
    headers=labels(list),
    names=labels(list),
    named=FLAG,
)
_RULE = "variable", "level_set", "cut", "slope", "missing_right"
FOREST = struct(
    ForestDraws,
    constants=array(1),
    sizes=array(1, np.int64),
    splits=records(SPLIT, *_RULE, "node", "position", "weight"),
    level_sets=array(2, np.uint8),
)
FEATURES = struct(Features, variables=array(1, np.int64), codes=array(1, np.int64))
PREDICTOR = struct(
    PointPredictor,
    features=FEATURES,
    coefficients=array(1),
    forest=FOREST,
    centre=NUMBER,
    scale=NUMBER,
)
_PROJECTION = struct(Projection, features=FEATURES, predictors=list_of(PREDICTOR), slopes=array(3))
_GIVEN_X = optional(_PROJECTION)

TREATMENT = Kinds("treatment")
_ARMS = {"name": TEXT, "arms": labels(tuple), "declared": FLAG}
TREATMENT.add("arms", Arms, **_ARMS)
TREATMENT.add("factors", Factors, **_ARMS, factors=list_of(struct(Arms, **_ARMS)))
TREATMENT.add("dose", Dose, name=TEXT, column=FLAG)
TREATMENT.add("curved dose", CurvedDose, name=TEXT, column=FLAG, spans_unit=FLAG)

OUTCOME = Kinds("outcome")
OUTCOME.add("number", Outcome, name=TEXT, column=FLAG)
OUTCOME.add("binary", BinaryOutcome, name=TEXT, column=FLAG, labels=labels(tuple))
OUTCOME.add("ordered", OrderedOutcome, name=TEXT, column=FLAG, labels=labels(tuple))
OUTCOME.add("time", TimeOutcome, name=TEXT, column=FLAG, horizon=POSITIVE)

BASIS = Kinds("treatment basis")
BASIS.add("arm indicators", treatments.ArmIndicators, n_arms=COUNT)
BASIS.add("arms by period", ArmsByPeriod, n_arms=COUNT)
BASIS.add("factorial", treatments.Factorial, n_arms=COUNT, table=array(2), orders=list_of(COUNT))
BASIS.add("linear dose", treatments.LinearDose, centre=NUMBER, scale=POSITIVE)
BASIS.add(
    "dose curve",
    treatments.DoseCurve,
    centre=NUMBER,
    scale=POSITIVE,
    knots=array(1),
    places=array(1),
    bends=array(2),
    support=struct(Support, edges=array(1), shares=array(2), near=array(1)),
    bend_size=NUMBER,
    prior_factor=POSITIVE,
)

TARGET = Kinds("propensity target")
TARGET.add("arm probabilities", propensity.ArmProbabilities, n_arms=COUNT)
TARGET.add("expected dose", propensity.ExpectedDose)

PROPENSITY = Kinds("propensity model")
PROPENSITY.add("none", propensity.NoPropensityModel)
PROPENSITY.add(
    "built-in", propensity.BuiltInPropensity, target=TARGET.codec, predictors=list_of(PREDICTOR)
)
PROPENSITY.add("left out", propensity.LeftOutPropensity)
PROPENSITY.add("left out", propensity.CustomPropensity)  # saving it would need a pickle

RANDOM_EFFECTS = struct(
    RandomEffects,
    values=array(3, np.float32, np.int8),
    centres=array(2, np.float32),
    steps=array(2, np.float32),
    dither=array(1, np.float32),
    sds=array(2),
)
CURVE_DRAWS = struct(
    CurveDraws,
    draws=array(1, np.int64),
    first_feature=COUNT,
    slopes=array(2, np.float32),
    coefficients=array(2),
    ranges=array(2),
)
_STANDARD_FEATURES = struct(
    StandardFeatures,
    features=FEATURES,
    tables=array(2, np.float32),
    seen=array(2, np.uint16),
    has_missing=array(1, np.uint8),
)
_CURVE = struct(Curve, values=CURVE_DRAWS, gradients=array(1), bends=array(1))
_SURFACE = {
    "forest": FOREST,
    "smooth": struct(Smooth, curves=list_of(_CURVE), shares=array(1)),
    "split_shares": array(1),
    "concentrations": array(1),
}
_CODING = dict.fromkeys(["coding_intercepts", "coding_slopes", "constants"], array(1))
_EFFECT_SURFACES = list_of(struct(EffectSurface, **_SURFACE, **_CODING))
_INDEXES = struct(IndexFeatures, features=_STANDARD_FEATURES, chances=array(1))
POSTERIOR = struct(
    BCFPosterior,
    basis=BASIS.codec,
    uses_w=FLAG,
    baseline=struct(Surface, **_SURFACE),
    effects=_EFFECT_SURFACES,
    shared_curve=array(2, np.float32),
    indexes=_INDEXES,
    propensity=struct(
        PropensityTerm, model=PROPENSITY.codec, encoder=ENCODER, slopes=array(2), centres=array(1)
    ),
    clusters=RANDOM_EFFECTS,
    log_precision=FOREST,
    typical_w=array(1, np.uint16),
    given_x=_GIVEN_X,
)

FAMILY = Kinds("outcome family")
_UNITS = {"centre": NUMBER, "scale": POSITIVE}
_BASELINE = struct(Baseline, predictor=PREDICTOR, deviations=array(1))
_STAND_IN = optional(struct(StandIn, w=array(1, np.uint16), propensity=array(1), gaps=_BASELINE))
_CALIBRATION = struct(Calibration, factors=array(4), constants=array(4))
_LINKED = {**_UNITS, "calibration": optional(_CALIBRATION), "given_x": _GIVEN_X}
_BOUNDED: dict[str, Codec | Renamed] = {
    **_LINKED,
    "name": Renamed("kind", TEXT),
    "lowest": optional(NUMBER),
    "highest": optional(NUMBER),
}
_LATENT = {
    **_BOUNDED,
    "transformation": struct(Transformation, knots=array(1), values=array(1)),
    "stand_in": _STAND_IN,
}
_PARTS = dict.fromkeys(["chance", "amount"], struct(families.Latent, **_LATENT))
FAMILY.add("normal", families.Normal, **_UNITS)
FAMILY.add("linear probability", families.LinearProbability, **_UNITS)
FAMILY.add("probit", families.Probit, **_LINKED, baseline=optional(_BASELINE))
FAMILY.add("latent", families.Latent, **_LATENT)
FAMILY.add(
    "two parts", families.TwoPart, **_BOUNDED, **_PARTS, floor=NUMBER, amount_posterior=POSTERIOR
)
FAMILY.add(
    "linearised", families.Linearised, **_UNITS, inner=FAMILY.codec, pilot=POSTERIOR, norms=array(2)
)
FAMILY.add("restricted time", families.RestrictedTime, **_UNITS)
_CELLS = struct(Cells, ends=array(1), horizon=POSITIVE, first_late=COUNT, event_times=array(1))
FAMILY.add("latent time", LatentTime, **_LATENT, cells=_CELLS, thresholds=array(1))
FAMILY.add(
    "survival",
    Survival,
    **_UNITS,
    cells=_CELLS,
    sds=array(2),
    thresholds=array(5),
    stand_in=_STAND_IN,
)

OVERLAP = Kinds("overlap")
_OVERLAP = {"edges": array(1), "counts": array(3), "culprits": list_of(TEXT)}
OVERLAP.add(
    "arms", ArmOverlap, **_OVERLAP, poor_share=NUMBER, error_ratio=NUMBER, unmatched=by_name(NUMBER)
)
OVERLAP.add("dose", DoseOverlap, **_OVERLAP, poor_share=optional(NUMBER), explained=NUMBER)

_COUNTS = {"sides": list_of(TEXT), "counts": list_of(COUNT), "rows": list_of(COUNT)}
_CLUSTERS = struct(
    ClusterSummary,
    mean_size=POSITIVE,
    within_shares=list_of(NUMBER),
    compared_within=list_of(FLAG),
    rollout_column=TEXT,
)
_PREDICTIVE = struct(
    PredictiveCheck,
    strata=list_of(COUNT),
    observed=array(2, finite=False),
    replicated=array(3, finite=False),
)
RECORD = struct(
    FitRecord,
    n_rows=COUNT,
    n_burnin=COUNT,
    thin=COUNT,
    mixes_slowly=FLAG,
    effect_labels=list_of(TEXT),
    effect_traces=by_name(array(3, np.float32, np.float64)),
    other_traces=by_name(array(2, np.int64, np.float64, finite=False)),
    effects_differ=FLAG,
    outcome_range=POSITIVE,
    largest_effect=NUMBER,
    events=optional(struct(Events, **_COUNTS)),
    clusters=optional(_CLUSTERS),
    overlap=optional(OVERLAP.codec),
    balance=array(2, finite=False),
    predictive=_PREDICTIVE,
    missing=optional(struct(MissingOutcomes, **_COUNTS, unlikely_share=NUMBER)),
    is_weighted=FLAG,
    has_rows_without_x=FLAG,
    follow_up=optional(
        struct(
            FollowUp,
            times=array(1),
            kaplan_meier=array(2),
            fitted=array(3),
            unfollowed_share=NUMBER,
        )
    ),
)

DESIGN = Kinds("design")
EFFECT_MODEL = {
    "x_encoder": ENCODER,
    "w_encoder": ENCODER,
    "treatment": TREATMENT.codec,
    "outcome": OUTCOME.codec,
    "group_labels": labels(tuple),
    "family": FAMILY.codec,
    "record": RECORD,
}
DESIGN.add("adjustment", Adjustment, **EFFECT_MODEL, posterior=POSTERIOR)

DESIGN.add("time to event", TimeToEvent, **EFFECT_MODEL, posterior=POSTERIOR)
_TWO_STAGES = {**EFFECT_MODEL, "view": TEXT, "records": by_name(RECORD)}
_FIRST_STAGE = {"family": FAMILY.codec, "posterior": POSTERIOR}
DESIGN.add(
    "instrument",
    Instrumented,
    **_TWO_STAGES,
    instrument=TREATMENT.codec,
    received=TREATMENT.codec,
    exposure=BASIS.codec,
    usual=list_of(PREDICTOR),
    uptake=struct(Uptake, **_FIRST_STAGE, fixed=list_of(optional(NUMBER)), encourages=FLAG),
    posterior=POSTERIOR,
    strength=struct(Strength, f_statistic=NUMBER, defying_share=NUMBER, agreement=optional(NUMBER)),
)
MEDIATOR = Kinds("mediator")
MEDIATOR.add("binary", Mediator, **_FIRST_STAGE)
MEDIATOR.add(
    "graded",
    GradedMediator,
    **_FIRST_STAGE,
    stand_in=_STAND_IN,
    nodes=array(2),
    latent_means=array(1),
    latent_variances=array(1),
)
_SHAPES = struct(Shapes, centre=NUMBER, scale=POSITIVE, knots=array(1), bend=array(1))
_PATHS = struct(
    Paths,
    mediator=MEDIATOR.codec,
    mediated=struct(Mediated, shapes=_SHAPES, forests=list_of(FOREST), curves=array(3, np.float32)),
    posterior=POSTERIOR,
    w_encoder=ENCODER,
    corrections=struct(Corrections, means=array(3), front_door=array(2)),
    propensities_from_x=list_of(_BASELINE),
    given_x=_GIVEN_X,
)
_MEDIATED = {
    **_TWO_STAGES,
    "mediator_name": TEXT,
    "paths": _PATHS,
    "unmatched_shares": list_of(NUMBER),
}
DESIGN.add("mediation", Mediation, **_MEDIATED)
DESIGN.add("front door", FrontDoor, **_MEDIATED)
_ESTIMATES = struct(Estimates, values=array(1), sds=array(1), freedom=array(1))
_BREAKDOWN = struct(
    Breakdown,
    keys=array(1, np.int64),
    n_rows=array(1, np.int64),
    weights=array(1),
    estimates=_ESTIMATES,
)
_LEFT_OUT = "n_always_treated", "n_uncompared", "n_missing", "n_undated"
DESIGN.add(
    "panel",
    Rollout,
    **EFFECT_MODEL,
    posterior=struct(
        PanelEffects,
        surfaces=_EFFECT_SURFACES,
        indexes=_INDEXES,
        profiles=array(2),
        shared=array(2),
        cohort_encoder=ENCODER,
        exposure_encoder=ENCODER,
        typical=array(1, np.uint16),
        means=by_name(_PROJECTION),
        calendar=struct(
            Calendar,
            by_period=array(2),
            by_exposure=array(2),
            by_cell=array(2),
            cells=array(1, np.int64),
        ),
    ),
    adoption=PROPENSITY.codec,
    trend_splits=struct(
        Splits,
        names=labels(list),
        counts=array(2, np.int64),
        prior=array(1),
        concentrations=array(1),
        smooth=array(2),
    ),
    events=struct(
        EventStudy,
        overall=_ESTIMATES,
        exposures=_BREAKDOWN,
        correlations=array(2),
        steps=array(1),
        cohorts=_BREAKDOWN,
        periods=_BREAKDOWN,
        period_labels=labels(tuple),
        anticipation=COUNT,
    ),
    census=struct(
        Census,
        n_units=COUNT,
        n_adopters=COUNT,
        n_adopting_groups=COUNT,
        **dict.fromkeys(_LEFT_OUT, COUNT),
        changing=list_of(TEXT),
    ),
)

_ARM_MEANS = struct(
    ArmMeans,
    n_rows=COUNT,
    effects=struct(Averages, rows=array(2), population=array(2)),
    control=optional(struct(Averages, rows=array(1), population=array(1))),
    doubly_robust=FLAG,
)
FIT = struct(
    Fit,
    model=DESIGN.codec,
    output_name=TEXT,
    treatment_name=TEXT,
    named_features=FLAG,
    inference=FLAG,
    training_means=optional(_ARM_MEANS),
)
