"""A matrix of counts, given in place of a history."""

from typing import Any

import numpy as np

from creditmig._errors import InputError, listing
from creditmig._typing import FloatArray
from creditmig.ratings import RatingScale, _symbols
from creditmig.ratings._matrix import _scale_for


def as_counts(data: Any) -> tuple[RatingScale, FloatArray]:
    """Take a square array, or a labelled data frame that may lack rows such as default's."""
    labels = None
    try:
        if hasattr(data, "reindex"):
            frame = data.rename(index=str, columns=str)
            labels = list(frame.columns)
            if unknown := [row for row in frame.index if row not in labels]:
                raise ValueError(f"the rows {listing(unknown, 5)} are no columns")
            data = frame.reindex(labels, fill_value=0)
        counts = np.array(data, dtype=np.float64)
        if (
            counts.ndim != 2
            or counts.shape[0] != counts.shape[1]
            or not (np.isfinite(counts) & (counts >= 0)).all()
        ):
            raise ValueError("it must be square, with no negative or missing count")
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The data are neither a RatingHistory nor a matrix of counts: {error}."
        ) from None
    scale = _scale_for(counts, labels)
    if (
        scale.default is None
        and _symbols.means_default(scale.states[-1])
        and _symbols.agency_symbols(scale.states[:-1])
    ):
        raise InputError(
            f"The counts have issuers that leave {scale.states[-1]}. Set that row to zero."
        )
    if scale.default is not None:
        counts[-1] = 0
    return scale, counts
