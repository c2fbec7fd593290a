"""The hard cases: which traits make each, and how a study is spared them all."""

# The shapes in which a constant effect on the index is a constant effect on the outcome.
ADDITIVE = ("normal", "heavy tails", "almost no noise", "tariff")
# A case is a trait and the values of it that make the case.
CASES = {
    "W modifies the effect": ("modifiers", ["half", "readings", "only W"]),
    "only W modifies it": ("modifiers", ["only W"]),
    "lone rows": ("clusters", ["lone rows"]),
    "cluster size modifies": ("clusters", ["size modifies"]),
    "clusters assigned whole": ("clusters", ["assigned", "assigned, with covariates"]),
    "assigned, with covariates": ("clusters", ["assigned, with covariates"]),
    "copied rows": ("clusters", ["copies"]),
    "thinned": ("weights", ["thinned"]),
    "stratified": ("weights", ["stratified"]),
    "weights of 1 / size": ("weights", ["1 / size"]),
    "rare, large gain": ("extremes", ["rare gain"]),
    "far rows": ("extremes", ["far rows"]),
    "integer-coded sites": ("sites", ["coded"]),
    "poor overlap": ("overlap", ["poor"]),
    "curves by group": ("response", ["by group"]),
}
QUIET, NONE = "a quiet stretch", "no trouble"


def is_harmless(trait, value):
    if trait == "quiet":
        return value in (None, False, "none")
    return not any(trait == name and value in values for name, values in CASES.values())


def cases_of(traits):
    """The cases that a study with these traits belongs to, or `NONE` alone."""
    even = traits["effect"] == "constant" and traits["outcome"] in ADDITIVE
    if traits["effect"] == "nil" or even:
        traits = traits | {"modifiers": "all"}  # there is nothing for W to modify
    found = [case for case, (name, values) in CASES.items() if traits.get(name) in values]
    found += [] if is_harmless("quiet", traits.get("quiet")) else [QUIET]
    return found or [NONE]
