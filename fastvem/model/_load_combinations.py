"""Checks the load combinations of `Problem.solve_cases`."""

from collections.abc import Mapping, Sequence

import numpy as np

from fastvem._checks import check_name, checked_number
from fastvem._errors import ModelError, at, unknown
from fastvem._types import Floats
from fastvem.results._superposition import warn_of_factor_sums


def combination_factors(
    combinations: Mapping[str, Mapping[str, float]] | None, cases: Sequence[str]
) -> dict[str, Floats]:
    """For each combination, its factor on each load case."""
    if not isinstance(combinations, Mapping | None):
        raise ModelError(f"combinations must be a dict of the factors by name, not {combinations!r:.40}")
    factors = {}
    for name, stated in (combinations or {}).items():
        check_name(name, ModelError)
        with at(f"the combination {name!r}"):
            if name in cases:
                raise ModelError("a load case has the same name")
            if not isinstance(stated, Mapping) or not stated:
                raise ModelError(f"it needs factors by the names of load cases, not {stated!r:.40}")
            for case in stated.keys() - set(cases):
                raise ModelError(unknown("load case", case, cases))
            factors[name] = np.array([checked_number(f"the factor on {case!r}", stated.get(case, 0)) for case in cases])
            if not factors[name].any():
                raise ModelError("all its factors are 0")
    return factors


def warn_of_lone_factors(factors: Mapping[str, Floats]) -> None:
    """A combination of one load case scales the problem's own loads too. The check of sums cannot see that."""
    for name, of_cases in factors.items():
        if np.count_nonzero(of_cases) == 1:
            warn_of_factor_sums([of_cases.sum()], f"the combination {name!r}")
