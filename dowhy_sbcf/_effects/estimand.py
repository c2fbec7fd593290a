"""What a design's effect means, in words, and the questions that it cannot answer."""

from typing import NamedTuple

EFFECT, SHARE_MEDIATED = "effect", "share mediated"


class Estimand(NamedTuple):
    """The defaults are those of adjustment for confounders."""

    name: str = EFFECT  # as in "the direct effect of T on Y"
    units: str = "rows"  # whom its averages and shares are of
    path: str = ""  # as in "T raises Y through M"
    meaning: str = ""  # sentences that go with every printed average
    assumption: str = ""  # what makes it causal; "{}" stands for the covariates
    no_policy: str = ""  # each of these says why not, and the way out
    no_evidence: str = ""
    further: str = ""  # the argument, such as "Z", without which other rows' outcomes say nothing
    confounded: str = "the treatment"  # what a hidden confounder would share with the outcome
    through: str = ""  # the name of a mediator, or of the treatment that an instrument moves

    @property
    def is_of_compliers(self) -> bool:
        return self.further == "Z" and bool(self.no_policy)

    @property
    def needs_more_than_chance(self) -> bool:
        """Whether it rests on an assumption even in a randomised study."""
        return self.confounded == "the mediator" or self.is_of_compliers

    @property
    def takes_outcomes(self) -> bool:
        """Whether Y and T can correct its averages over other rows."""
        return not (self.no_evidence or self.further)

    @property
    def among(self) -> str:
        return "" if self.units == "rows" else f" among {self.units}"

    @property
    def measure(self) -> str:
        """Its row in a summary."""
        return self.name + self.among
