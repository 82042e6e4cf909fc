"""Refuse what is too large, before its memory is asked for."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from pymc_dgibbs import limits


class TooLargeError(ValueError):
    """A model is past one of the limits that no slower method lifts."""


_REMEDY = "Or sum labels out, as pm.Mixture does, or fit the model to a part of the data."
_PAIRS = (
    "Write a sum over all pairs as a product of sums, and one over some pairs by index arrays "
    "or with a sparse matrix."
)
_ROWS = (
    "Read single entries and not whole rows: in place of Categorical('w', phi[z], observed=w), "
    "write Potential('w', pt.log(phi[z, w]))."
)
_REMEDIES = {
    "MAX_TOTAL_CANDIDATES": f"Give each element a short list of its likely values. {_REMEDY}",
    "MAX_TENSOR": f"{_ROWS} {_PAIRS} {_REMEDY}",
    "MAX_SWEEP_WORK": f"Cut it into terms of few elements, or of sums. {_PAIRS} {_REMEDY}",
}


def require(amount: float, limit: str, subject: str, unit: str) -> None:
    """Refuse an amount that is past the limit of this name."""
    if amount > (most := getattr(limits, limit)):
        raise TooLargeError(
            f"{subject} needs {amount:,.0f} {unit}, and the limit, {limit}, is {most:,}. "
            f"{_REMEDIES[limit]}"
        )


@contextmanager
def refusing_by_name(names: Iterable[str]) -> Iterator[None]:
    """Name the variables in a refusal for size, and make one of a lack of memory."""
    opening = f"The model is too large for DGibbs to sample {', '.join(map(repr, names))}."
    try:
        yield
    except TooLargeError as error:
        raise TooLargeError(f"{opening} {error}") from None
    except MemoryError as error:
        raise TooLargeError(
            f"{opening} It reached the limit of this process's memory ({error}). "
            f"Give it more. {_REMEDY}"
        ) from error
