"""A policy: whom it treats, what it gains, and how it applies to other rows."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from typing_extensions import Unpack

from dowhy_sbcf import _wording as wording
from dowhy_sbcf._analysis.arguments import TargetOptions, resolve
from dowhy_sbcf._analysis.policies.decision import Rule, Stakes, applied
from dowhy_sbcf._analysis.policies.guards import Effects
from dowhy_sbcf._analysis.policies.rivals import Rival
from dowhy_sbcf._analysis.policies.terms import Tariff, Terms
from dowhy_sbcf._analysis.subject import Subject
from dowhy_sbcf._analysis.target import Target
from dowhy_sbcf._checks import FitWarning
from dowhy_sbcf._data.messages import label, muted, warn


class Menu(NamedTuple):
    """The fields of a target that say what a policy chooses among."""

    control: Any
    arms: tuple[Any, ...]
    chooses_dose: bool
    best_dose: int | None
    control_is_best: bool

    @classmethod
    def of(cls, target: Target) -> Menu:
        return cls(*(getattr(target, name) for name in cls._fields))

    @property
    def contrast(self) -> TargetOptions:
        return {"T0": self.control, "T1": self.arms[0]}

    @property
    def treatments(self) -> pd.Series:
        """For each option."""
        return pd.Series([self.control, *self.arms])

    def put_on(self, target: Target) -> Target:
        return replace(target, **self._asdict())

    def target(self, subject: Subject, X: Any, options: TargetOptions) -> Target:
        with muted(FitWarning):  # of doses that a policy does not use
            return self.put_on(resolve(subject, X, {**options, **self.contrast}, by_row=True))


class Making(NamedTuple):
    """What other parts of the package may ask of a policy."""

    outcome: str  # its name among the model's
    subjects: list[Subject]  # of that outcome and then of each guardrail, without their rows
    terms: Terms
    menu: Menu
    rule: Rule
    rivals: list[Rival]
    choices: np.ndarray
    shares: np.ndarray  # of the rows, for each option
    n_people: float
    digests: tuple[bytes, bytes]  # of its rows, and of their tariff
    is_uniform: bool  # its tariff
    is_flag: list[bool]  # for each covariate
    alpha: float

    def is_for(self, target: Target) -> bool:
        return digest(target.query.x) == self.digests[0]

    def check_outcome(self, subject: Subject) -> None:
        """An outcome that came without a name could be any."""
        own, other = self.subjects[0].model.outcome.name, subject.model.outcome.name
        if own != other and "Y" not in (own, other):
            raise ValueError(
                f"The policy gains on {own!r}, but the model's outcome is {other!r}. Pass the "
                "model that made it."
            )

    def terms_for(self, target: Target, cost: Any, value: Any) -> Terms:
        return self.terms.for_rows(target, self.is_for(target), cost, value)


def digest(*arrays: np.ndarray) -> bytes:
    return b"".join(hashlib.sha256(np.ascontiguousarray(each).data).digest() for each in arrays)


@dataclass(frozen=True, repr=False, eq=False)
class Policy(wording.Printable):
    """Whom to treat, and what that gains. Prints as plain words.

    A ``gain`` is an average over all rows, treated or not, and net of cost. It is in money if the
    outcome has a ``value``, and else in the outcome's units. A positive gain is good, whichever way
    the outcome runs. Each comes with ``lower``, ``upper`` and ``probability_positive``. With
    ``value`` or ``spend``, the tables also have the ``total`` over the rows with ``total_lower``
    and ``total_upper``, each row's ``cost``, and what each rival would ``spend``.

    Attributes
    ----------
    table : DataFrame
        With the index of ``X``: the ``treatment`` to give, and whether that means to
        ``treat``. ``net_benefit`` and ``probability_of_benefit`` (that the benefit exceeds the
        cost) are for that treatment or, in an untreated row, for its best one.
    share_treated : float
        The weighted share of rows treated.
    spent : float
        The total cost, with each row counted by its weight.
    gain : DataFrame
        The ``gain`` over what people would otherwise do: treating
        nobody; giving everybody each arm, or the best single dose unless that is ``T0``; choosing
        at random for the best single one, if a limit rules out everybody; and what was given, if
        that is known and the policy could have chosen it.
    curve : DataFrame
        The ``gain`` over treating nobody, and that from choosing at ``random``. With ``spend`` it
        goes by the amount, and has the ``share_treated`` and the ``marginal`` gain for each unit of
        money in the last step. Otherwise it goes by the share treated, best rows first.
    guardrails : DataFrame
        For each guarded ``outcome``: its average ``change`` with ``lower`` and ``upper``, the
        ``limit``, and the ``probability_kept``.
    rules : DataFrame or None
        For a tree, each leaf's ``rule``, ``share`` and ``treatment``.
    """

    table: pd.DataFrame
    share_treated: float
    spent: float
    gain: pd.DataFrame
    curve: pd.DataFrame
    guardrails: pd.DataFrame
    rules: pd.DataFrame | None
    _making: Making

    def assign(
        self, X: Any, *, cost: Any = None, value: Any = None, **options: Unpack[TargetOptions]
    ) -> pd.Series:
        """Apply the policy to any rows.

        A tree follows its rules. Otherwise a row must clear the same bar as the policy's own rows
        did. If that would cost more than ``spend``, the rows that gain least give way. Rows that
        tie at the bar draw lots by their place in the table.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
            Other columns are ignored. In a tree, a missing value or new level that a rule does not
            mention takes the second branch.
        cost, value : optional
            For these rows, if the policy's differ by row and are no columns of ``X``.
        **options
            ``W``, ``propensity``, ``groups`` and ``sample_weight``: see `dowhy_sbcf.interpret`.

        Returns
        -------
        Series
            Each row's treatment, with the index of ``X``.
        """
        made, rule = self._making, self._making.rule
        if options.keys() & {"T0", "T1"}:
            raise ValueError("A policy brings its own treatments: leave out T0 and T1.")
        if rule.tree and made.terms.spend is None and not options:
            by_node = made.menu.treatments[rule.node_choices].reset_index(drop=True)
            return rule.tree.assign(X, by_node.rename("treatment"))
        target, *guarded = (made.menu.target(each, X, options) for each in made.subjects)
        terms, choices = made.terms_for(target, cost, value), made.choices
        tariff = Tariff.of(target, terms)
        if options or (digest(target.query.x), digest(tariff.worth, tariff.costs)) != made.digests:
            effects, others = target.means_by_arm(), list(map(Effects.of, guarded))
            choices = applied(rule, Stakes(target, effects, others, terms, tariff, target.n_people))
        if rule.tree and (n_dropped := np.sum(choices != rule.by_tree(target))):
            warn(
                f"On these rows the rules would cost more than spend, so {n_dropped:,} of those "
                "that they treat are left untreated. To spend more, call policy on these rows."
            )
        return pd.Series(made.menu.treatments[choices].array, target.frame.index, name="treatment")

    def to_sql(self, dialect: str | None = None) -> str:
        """Write a tree's rules as a SQL ``CASE`` expression, whose value is the treatment.

        The table needs the fitted columns' names, with numbers and dates held as such. SQL cannot
        keep to ``spend``: on more rows, the rules cost more.

        Parameters
        ----------
        dialect : str, optional
            Such as ``"postgres"``, ``"mysql"``, ``"bigquery"``, ``"spark"`` or ``"tsql"``. By
            default standard SQL, whose quotes MySQL, BigQuery and Spark would misread.

        Returns
        -------
        str
            With several treatments, a named expression for each.
        """
        from dowhy_sbcf._analysis.policies import sql  # SQLGlot is slow to import

        made, (*_, tree, node_choices) = self._making, self._making.rule
        if tree is None:
            raise ValueError("Only a tree has rules to write as SQL: pass max_depth= to policy.")
        parts, given = made.subjects[0].model.treatment.parts, made.menu.treatments[node_choices]
        columns = zip(*given, strict=True) if len(parts) > 1 else [given.tolist()]
        pairs = zip(parts, columns, strict=True)
        cases = {part.name: sql.case_of(tree, own, made.is_flag) for part, own in pairs}
        return sql.written(cases, dialect)

    def __str__(self) -> str:
        made, lines = self._making, list(self._opening())
        if self.rules is not None:
            treatment = made.subjects[0].model.treatment
            lines += [
                f"    {leaf.rule} ({wording.percent(leaf.share)}): "
                f"{treatment.describe(leaf.treatment)}"
                for leaf in self.rules.itertuples()
            ]
        for row in self.gain.itertuples():
            total = f", or {wording.number(row.total)} in all" if made.terms.is_in_money else ""
            lines.append(
                f"Expected average gain over {row.Index}: {wording.number(row.gain)} "
                f"({wording.interval((row.lower, row.upper), made.alpha)}){total}."
            )
        for row in self.guardrails.itertuples():
            lines.append(
                f"Average change in {row.Index}: {wording.number(row.change)} "
                f"({wording.interval((row.lower, row.upper), made.alpha)}). The chance that "
                "it keeps "
                f"to its limit of {label(row.limit)} is "
                f"{wording.probability(row.probability_kept)}."
            )
        return "\n".join([*lines, self._closing()])

    def _shown(self) -> list[Any]:
        columns = ["gain", "lower", "upper", *["total", "spend"] * self._making.terms.is_in_money]
        rules = [] if self.rules is None else [self.rules.set_index("rule")]
        return [*self._opening(), *rules, self.gain[columns], self.guardrails, self._closing()]

    def _opening(self) -> Iterator[str]:
        made, given = self._making, self.table["treatment"][self.table["treat"]]
        terms, outcome = made.terms, made.subjects[0].model.outcome.mean_name
        aim = "lower" if terms.lower_is_better else "raise"
        yield f"To {aim} {outcome}, treat {wording.percent(self.share_treated)} of the rows."
        if self.rules is None and len(given) and made.menu.chooses_dose:
            low, middle, high = map(label, given.quantile([0, 0.5, 1], interpolation="lower"))
            spread = f"Their best doses run from {low} to {high}, with a median of {middle}."
            yield spread if low != high else f"Their best dose is {low}."
        elif self.rules is None and len(given) and len(made.menu.arms) > 1:
            pairs = zip(made.menu.arms, made.shares[1:], strict=True)
            parts = [f"{label(arm)} to {wording.percent(share)}" for arm, share in pairs if share]
            yield f"Give {wording.joined(parts)}."
        if terms.spend is not None:
            used = f"{'spends' if self.spent >= 0 else 'saves'} {wording.number(abs(self.spent))}"
            yield f"That {used}, with {wording.number(terms.spend)} to spend."

    def _closing(self) -> str:
        made = self._making
        advice = ": test them with interpret.validate" * (
            not made.subjects[0].model.estimand.no_evidence
        )
        units = "Gains are in the outcome's units, before cost. " * made.terms.is_priceless
        return f"{units}These gains are the model's own belief{advice}."


def making_of(policy: Any) -> Making:
    if not isinstance(policy, Policy):
        raise TypeError(f"policy must come from interpret.policy, not be {type(policy).__name__}.")
    return policy._making
