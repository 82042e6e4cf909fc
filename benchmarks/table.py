"""The one table of models, and the samplers that each is given to."""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import pymc as pm

from benchmarks.answers import Answer
from benchmarks.casebook import CASES, KINDS
from benchmarks.casebook.summed import SUMMED
from benchmarks.samplers import loops
from benchmarks.simulated import bugs, field, field_bugs, hard, pinned, populations, yardsticks
from benchmarks.simulated.references import saved_answer
from benchmarks.twins import Twin


class Entry(NamedTuple):
    """A model, with what its peers need. It races each peer whose field is set, and the `others`.

    Without `judged`, the probe is judged, and with it what the twin monitors or the free variables.
    """

    kind: str
    model: Callable[..., pm.Model]
    answer: Callable[[], dict[str, Answer]] = dict
    judged: Callable[[], list[str]] | None = None
    twin: Callable[[], Twin] | None = None
    summed: Callable[[], pm.Model] | None = None
    loop: Callable | None = None
    others: tuple[str, ...] = ()

    @property
    def samplers(self) -> list[str]:
        given = {"all": self.model, "jags": self.twin, "nutpie": self.summed, "loop": self.loop}
        return [name for name in SAMPLERS if given.get(name) or name in self.others]


def _declared(declare: Callable) -> pm.Model:
    with pm.Model() as model:
        declare()
    return model


def _case(name: str) -> Entry:
    case, summed = CASES[name], partial(_declared, SUMMED[name]) if name in SUMMED else None
    answer = cache(case.answer)
    entry = Entry(KINDS[name], case.model, answer, lambda: [*answer()], case.twin, summed)
    others = ("pymc", "flow", "gibbs", "nimble")
    return entry._replace(others=tuple(x for x in others if x not in getattr(case, "UNFIT", ())))


def _probed(build: Callable, probe: str, **settings) -> pm.Model:
    """Name the first element of a variable "probe", as the answers and the twins do."""
    with build(**settings) as model:
        if probe:
            pm.Deterministic("probe", 1.0 * model[probe].ravel()[0])
    return model


def _yardstick(kind: str, build: Callable, probe: str = "", **peers: Callable) -> Entry:
    model = partial(_probed, build, probe)
    return Entry(kind, model, partial(saved_answer, build.__name__), **peers)


def _summable(kind: str, build: Callable, probe: str = "") -> Entry:
    """Give nutpie the twin that is summed by hand, or else the model to sum by itself."""
    settings = {"by_hand": True} if build.__name__ in pinned.MODELS else {}
    return _yardstick(kind, build, probe, summed=partial(_probed, build, probe, **settings))


def _twinned(kind: str, model: Callable, twin: Callable, **peers: Callable) -> Entry:
    return Entry(kind, model, judged=lambda: twin().monitored.split(), twin=twin, **peers)


def _field(kind: str, name: str, **peers: Callable) -> Entry:
    return _twinned(kind, field.MODELS[name], field_bugs.TWINS[name], **peers)


def _population(kind: str, build: Callable) -> Entry:
    return _twinned(kind, lambda: populations.typed(build(), "stacked"), lambda: build().twin)


CASEBOOK = {name: _case(name) for name in CASES}

SIMULATED = {
    "mixture": _summable("2,000 labels of 3 Gaussians", yardsticks.mixture),
    "occupancy": _summable("1,000 sites, with a covariate", yardsticks.occupancy),
    "hmm": _yardstick("a hidden chain of 500 steps", yardsticks.hmm, twin=bugs.hmm),
    "abundance": _summable("an N-mixture at 200 sites", pinned.abundance),
    "herds": _summable("an N-mixture of large herds", pinned.herds, probe="detect"),
    "survival": _summable("250 animals, seldom seen", pinned.survival, probe="survive"),
    "augmentation": _summable("a closed population", pinned.augmentation, probe="share"),
    "regimes": _summable("1,500 steps of a weak signal", pinned.regimes, probe="shift"),
    "selection": _yardstick(
        "100 predictors, two alike", yardsticks.selection, loop=loops.selection
    ),
    "logistic": _yardstick("8 predictors of a logistic model", hard.logistic, probe="keep"),
    "wine": _yardstick("42 binary weights of a softmax", yardsticks.wine),
    "cells": _yardstick("a latent Multinomial", hard.cells, probe="x", twin=bugs.cells),
    "matching": _yardstick("a one-to-one map", hard.matching, probe="x"),
    "ising": _yardstick("28 x 28 spins near the critical point", yardsticks.ising),
    "cold_lattice": _yardstick("spins with two unequal modes", hard.cold_lattice),
    "network": _yardstick("a Bayesian network of 70 nodes", yardsticks.network),
    "topics": _field("3,000 words in 4 topics", "topics", loop=loops.topics),
    "communities": _field("a block model of 70 nodes", "communities"),
    "states": _field("5 exchangeable states, 1,500 steps", "states"),
    "open_sites": _field("survivors and recruits at 50 sites", "open_sites"),
    "bats": _field("Jolly-Seber, 200 animals, 14 years", "bats"),
    "traps": _field("spatial capture, 49 traps", "traps"),
    "genes": _field("2,000 effects, each null or not", "genes"),
    "shifts": _field("a level that may jump at 120 steps", "shifts"),
    "epidemic": _population("an outbreak among 2,000", populations.epidemic),
    "stages": _population("young and adults in the hundreds", populations.stages),
    "queue": _population("arrivals and services over 60 hours", populations.queue),
}

MODELS = CASEBOOK | SIMULATED

#: The models that are also made larger, with their latents at scale 1.
SCALED = {"mixture": 2000, "occupancy": 1000, "hmm": 500}
SIZES = (10_000, 100_000, 1_000_000)

#: The models whose start is timed from empty caches, and those for what follows sampling.
COLD = ("salamanders", "earthquakes", "diabetes")
AFTER = ("dippers", "dentists", "earthquakes", "mixture", "abundance", "waterbuck")

#: Each sampler's label.
SAMPLERS = {
    "all": 'DGibbs("all")',
    "jags": "JAGS",
    "nimble": "NIMBLE",
    "pymc": "PyMC's default",
    "nutpie": "Summed out, nutpie",
    "loop": "A loop in Numba",
    "flow": "The flow",
    "gibbs": "Gibbs",
}
