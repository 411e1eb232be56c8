"""Merging the grades of a scale into fewer."""

from collections.abc import Mapping

import numpy as np

from creditmig._errors import InputError, listing
from creditmig._typing import IntArray
from creditmig.ratings._labels import letter_name
from creditmig.ratings._scale import RatingScale


def grouping(scale: RatingScale, groups: Mapping[str, str] | None) -> tuple[RatingScale, IntArray]:
    """Return the coarser scale, and each state's place in it. No `groups` means letter grades."""
    if groups is None:
        names = [letter_name(grade, scale.grades) for grade in scale.grades]
    else:
        given = {scale.index(grade): str(group) for grade, group in groups.items()}
        names = [given.get(k) for k in range(len(scale.grades))]
    if missing := [grade for grade, name in zip(scale.grades, names, strict=True) if name is None]:
        raise InputError(
            f"The grades {listing(missing)} have no group. Give a mapping for every grade."
        )
    ends = scale.states[len(scale.grades) :]
    coarse = RatingScale(
        [*dict.fromkeys(names), *ends], default=scale.default, withdrawn=scale.withdrawn
    )
    return coarse, np.array([coarse.states.index(name) for name in (*names, *ends)])
