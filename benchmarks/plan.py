"""Which samplers run on which models."""

from benchmarks import hard, pinned, yardsticks

_PINNED = ("regimes", "survival", "augmentation", "herds")

MODELS = (
    yardsticks.MODELS
    | {name: pinned.MODELS[name] for name in _PINNED}
    | {x.__name__: x for x in (hard.logistic, hard.cells, hard.matching, hard.cold_lattice)}
)

#: The variable whose first element has a reference answer, where it is not named "probe".
PROBES = {
    "regimes": "shift",
    "survival": "survive",
    "augmentation": "share",
    "herds": "detect",
    "logistic": "keep",
    "cells": "x",
    "matching": "x",
}

_DISCRETE = ("ising", "wine", "network", "matching", "cold_lattice")
_MIXED = tuple(name for name in MODELS if name not in _DISCRETE)

#: Each sampler's label, and its models. Without parameters, "all" is the same as the default.
SAMPLERS = {
    "all": ('DGibbs("all")', _MIXED),
    "default": ("DGibbs()", tuple(MODELS)),
    "flow": ('moves="flow"', tuple(MODELS)),
    "pymc": ("PyMC's default", tuple(MODELS)),
    "jags": ("JAGS", _MIXED),
    "marginalize": ("marginalize + nutpie", ("mixture", "occupancy")),
    "by_hand": ("By hand + nutpie", ("abundance", *_PINNED)),
}
UNDER_NUTPIE = ("marginalize", "by_hand")

#: The first draw is timed from empty caches for these samplers, on the yardsticks. That of
#: "all" is in `first_draw_speed`.
COLD = ("default", "pymc")

_SCALES = {f"scale {n}": ({"scale": n}, 200, 100) for n in (5, 50)}
_LONG = {"20,000 draws": ({}, 1000, 20_000)}

#: Runs of `DGibbs()` at other sizes, by label: the builder's arguments, tuning and kept draws.
SIZES = {
    "ising": _SCALES | {"a million spins": ({"side": 1000}, 1, 10)} | _LONG,
    "mixture": _SCALES | {"a million labels": ({"scale": 500}, 1, 10)},
    "hmm": _SCALES,
    "wine": _LONG,
}
