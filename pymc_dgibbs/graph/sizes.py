"""Refuse what is too large, before its memory is asked for."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from pymc_dgibbs import limits


class TooLargeError(ValueError):
    """A model is past one of the limits that no slower method lifts."""


_REMEDIES = {
    "MAX_TOTAL_CANDIDATES": (
        "Sum the labels out, as pm.Mixture does, give each element a short list of its likely "
        "categories, or fit the model to a part of the data."
    ),
    "MAX_TENSOR": (
        "Write it without the large tensor: a sum over all pairs as a product of sums or as "
        "z @ (W @ z), and a sum over some pairs by index arrays."
    ),
    "MAX_SWEEP_WORK": (
        "Write it in terms that each depend on few elements or on sums of them: a sum over all "
        "pairs as a product of sums or as z @ (W @ z), and a sum over some pairs by index arrays."
    ),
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
            f"{opening} It reached the limit of this process's memory ({error}). Give it more "
            "memory, sum labels out as pm.Mixture does, or fit the model to a part of the data."
        ) from error
