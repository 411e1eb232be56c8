"""The credit quality behind posted ratings.

Equation numbers refer to Korolkiewicz and Elliott (2008), "A hidden Markov model of credit
quality". Its matrices are the transposes of ours. Data are a `RatingHistory`, a `Panel`, or integer
codes (issuers, periods) with -1 for a missing rating. A chain starts at its issuer's first rating.
"""

from typing import TYPE_CHECKING

from creditmig._lazy import loader

if TYPE_CHECKING:
    from creditmig.hmm._em import HmmFit
    from creditmig.hmm._model import HiddenMarkov
    from creditmig.hmm._online import SelfCalibratingFilter
    from creditmig.hmm._outputs import Forecast, compare_with_markov, forecast, outliers, quality
    from creditmig.hmm._panel import Panel, panel
    from creditmig.hmm._presets import paper_model, starting_model
    from creditmig.hmm._recursions import ExpectedCounts
else:
    __getattr__, __dir__ = loader(
        __name__,
        _em="HmmFit",
        _model="HiddenMarkov",
        _online="SelfCalibratingFilter",
        _outputs="Forecast compare_with_markov forecast outliers quality",
        _panel="Panel panel",
        _presets="paper_model starting_model",
        _recursions="ExpectedCounts",
    )

__all__ = [
    "ExpectedCounts",
    "Forecast",
    "HiddenMarkov",
    "HmmFit",
    "Panel",
    "SelfCalibratingFilter",
    "compare_with_markov",
    "forecast",
    "outliers",
    "panel",
    "paper_model",
    "quality",
    "starting_model",
]
