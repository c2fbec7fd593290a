"""Whose effect an instrument gives, and when it cannot be trusted, in words."""

from dowhy_sbcf._data import Treatment
from dowhy_sbcf._designs.instrument.fit import Strength
from dowhy_sbcf._effects import Estimand

COMPLIERS = "compliers"
WEAK = 10.0  # Staiger and Stock's rule of thumb for the first stage's F statistic
_MOST_DEFYING, _DISAGREEING = 0.05, 0.01
_ASSUMPTION = (
    "Whether the instrument is valid. Given the covariates ({}), it must be as good as random, act "
    "on the outcome only through the treatment, and turn nobody away from it."
)
_SHARED = {"assumption": _ASSUMPTION, "further": "Z", "confounded": "the instrument"}


def of_intention_to_treat(received: Treatment) -> Estimand:
    meaning = (
        "This is the effect of the instrument itself, on all rows, whether or not it changes their "
        f"{received.name}."
    )
    return Estimand(meaning=meaning, through=received.name, **_SHARED)


def of_compliers(instrument: Treatment, received: Treatment, encourages: bool) -> Estimand:
    if instrument.arms and received.arms:
        encouraging, treated = (
            instrument.describe(instrument.arms[encourages]),
            received.describe(received.arms[1]),
        )
        whom = f"those who have {treated} if {encouraging}, and not otherwise"
    else:
        whom = f"those whose {received.name} moves with {instrument.name}, each counted by how far"
    meaning = f"This is the effect for compliers: {whom}. It may not hold for anybody else"
    if not received.arms:
        meaning += ", and is the mean slope over the doses that they move through: a straight line"
    no_policy = (
        "Nobody can tell which rows are compliers, so their effect gives no rule for whom to treat."
    )
    no_policy += " To choose whom to encourage, pass the model's intention_to_treat_." * bool(
        instrument.arms
    )
    return Estimand(units=COMPLIERS, meaning=f"{meaning}.", no_policy=no_policy, **_SHARED)


def of_agreement(strength: Strength) -> list[str]:
    if strength.agreement is None or strength.agreement < _DISAGREEING:
        return []
    return [
        f"The instruments agree on the effect, as far as the data show "
        f"(p = {strength.agreement:.2f} in the test of overidentification). They could still share "
        "a fault."
    ]


def problems_of(strength: Strength, instrument: Treatment, received: str) -> list[str]:
    found, name = [], instrument.name
    if strength.f_statistic < WEAK:
        found.append(
            f"The instrument is weak: {name} hardly moves {received} (first-stage F "
            f"{strength.f_statistic:.1f}, where {WEAK:g} is the usual least). The "
            "compliers' effect then rests largely on the prior, which shrinks it towards 0. "
            "Read its interval, not its estimate, or find a stronger instrument."
            + " If its numbers stand for labels, give it a category dtype."
            * (not instrument.arms)
        )
    if strength.defying_share > _MOST_DEFYING:
        found.append(
            f"For {strength.defying_share:.0%} of the rows, {name} clearly moves "
            f"{received} the other way, but the model assumes that nobody defies it. "
            "They count as having no compliers. Fit the two groups apart."
        )
    if strength.agreement is not None and strength.agreement < _DISAGREEING:
        found.append(
            f"The instruments {name} disagree on the effect (p = {strength.agreement:.1g} in the "
            "test of overidentification). One is not valid, or they move rows whose effects "
            "differ in ways that the covariates do not show. Check that X and W hold whatever "
            "they are random within, and compare fits with fewer of them."
        )
    return found
