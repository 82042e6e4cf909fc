"""PyTensor in, plain descriptions out: supports, terms and what each element depends on."""

from pymc_dgibbs.graph import rules  # noqa: F401  (importing registers them)
