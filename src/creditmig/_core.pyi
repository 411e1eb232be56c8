from typing import TypeAlias

from creditmig._typing import AnyArray, FloatArray

# The status, the index of the matrix or issuer that failed, the eigenvalue and the period.
_Failure: TypeAlias = tuple[int, int, float, int] | None
_Model: TypeAlias = tuple[FloatArray, FloatArray, FloatArray]

addresses: dict[str, int]

def expm(a: AnyArray, /) -> tuple[FloatArray, _Failure]: ...
def quick_expm(a: object, /) -> FloatArray | None: ...
def logm(a: AnyArray, /) -> tuple[FloatArray, _Failure]: ...
def expm_frechet(a: AnyArray, e: AnyArray, /) -> tuple[FloatArray, FloatArray, _Failure]: ...
def fractional_power(a: AnyArray, p: float, /) -> tuple[FloatArray, _Failure]: ...
def instruction_set() -> str: ...
def hmm_posterior(
    model: _Model, codes: AnyArray, wanted: bool, smoothing: bool, threads: int, /
) -> tuple[FloatArray, FloatArray, _Failure]: ...
def hmm_viterbi(
    model: _Model, codes: AnyArray, threads: int, /
) -> tuple[FloatArray, AnyArray, _Failure]: ...
def hmm_expected_counts(
    model: _Model, codes: AnyArray, threads: int, /
) -> tuple[float, FloatArray, _Failure]: ...
def hmm_update(
    model: _Model,
    codes: AnyArray,
    filters: FloatArray,
    waiting: AnyArray,
    keep: float,
    threads: int,
    /,
) -> tuple[float, FloatArray, _Failure]: ...
