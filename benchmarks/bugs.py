"""The benchmark's models in the BUGS language, with their data and starts for JAGS."""

import numpy as np

from benchmarks import hard, pinned, yardsticks
from benchmarks.jags import Case


def _observed(model, *names: str) -> np.ndarray:
    return np.squeeze([model.rvs_to_values[model[name]].eval() for name in names])


def _ecology() -> dict[str, Case]:
    cover, seen = yardsticks.occupancy_data()
    counts, (pasture, heads) = yardsticks.abundance_data(), pinned.herds_data()
    sightings = _observed(pinned.survival(), *(f"seen_{year}" for year in range(7)))
    return {
        "occupancy": Case(
            """a ~ dnorm(0, 0.25); b ~ dnorm(0, 0.25); detect ~ dunif(0, 1); probe <- a
            for (i in 1:length(cover)) { z[i] ~ dbern(ilogit(a + b * cover[i]))
              for (j in 1:4) { seen[i, j] ~ dbern(z[i] * detect) } }""",
            {"cover": cover, "seen": seen},
            {"z": np.ones(len(cover))},
            "a b detect z[1:20]",
        ),
        "abundance": Case(
            """rate ~ dgamma(2, 0.2); detect ~ dunif(0, 1); probe <- rate
            for (i in 1:200) { n[i] ~ dpois(rate)
              for (j in 1:4) { counts[i, j] ~ dbin(detect, n[i]) } }""",
            {"counts": counts},
            {"n": counts.max(1) + 2},
            "rate detect n[1:20]",
        ),
        "survival": Case(
            """survive ~ dunif(0, 1); detect ~ dunif(0, 1); probe <- survive
            for (i in 1:250) { z[1, i] ~ dbern(survive)
              for (t in 2:7) { z[t, i] ~ dbern(survive * z[t - 1, i]) }
              for (t in 1:7) { seen[t, i] ~ dbern(detect * z[t, i]) } }""",
            {"seen": sightings},
            {"z": np.ones(sightings.shape)},
            "survive detect z[1:7,1:3]",
        ),
        "augmentation": Case(
            """share ~ dunif(0, 1); detect ~ dunif(0, 1); probe <- share
            for (i in 1:1000) { z[i] ~ dbern(share); captures[i] ~ dbin(z[i] * detect, 5) }""",
            {"captures": _observed(pinned.augmentation(), "captures")},
            {"z": np.ones(1000)},
            "share detect z[981:1000]",
        ),
        "herds": Case(
            """a ~ dnorm(3, 1); b ~ dnorm(0, 1); detect ~ dbeta(2, 2); probe <- detect
            for (i in 1:100) { n[i] ~ dpois(exp(a + b * cover[i]))
              for (j in 1:5) { counts[i, j] ~ dbin(detect, n[i]) } }""",
            {"cover": pasture, "counts": heads},
            {"n": 2 * heads.max(1)},
            "a b detect n[1:20]",
        ),
    }


def _selection() -> dict[str, Case]:
    return {
        "selection": Case(
            """for (j in 1:100) { keep[j] ~ dbern(0.05); beta[j] ~ dnorm(0, 0.25) }
            sigma ~ dnorm(0, 0.25) T(0,); tau <- pow(sigma, -2); probe <- keep[1]
            m <- X %*% (keep * beta)
            for (i in 1:length(y)) { y[i] ~ dnorm(m[i], tau) }""",
            dict(zip("Xy", yardsticks.selection_data(), strict=True)),
            {},
            "beta sigma keep[1:20]",
        ),
        "logistic": Case(
            """for (j in 1:8) { keep[j] ~ dbern(0.3); beta[j] ~ dnorm(0, 0.04) }
            m <- X %*% (keep * beta); probe <- keep[1]
            for (i in 1:length(y)) { y[i] ~ dbern(ilogit(m[i])) }""",
            dict(zip("Xy", hard.logistic_data(), strict=True)),
            {"beta": np.zeros(8)},
            "beta keep",
        ),
    }


def cases() -> dict[str, Case]:
    """Give every model that has parameters."""
    points = yardsticks.mixture_data()
    labels = {
        "mixture": Case(
            """w ~ ddirch(one); sigma ~ dnorm(0, 0.25) T(0,); tau <- pow(sigma, -2); probe <- mu[2]
            for (k in 1:3) { mu[k] ~ dnorm(3 * (k - 2), 1) }
            for (i in 1:length(y)) { z[i] ~ dcat(w); y[i] ~ dnorm(mu[z[i]], tau) }""",
            {"y": points, "one": np.ones(3)},
            # From its own start, JAGS can settle in a permuted labelling.
            {"z": 1 + np.digitize(points, [-1.5, 1.5])},
            "w mu sigma z[1:20]",
        ),
        "hmm": Case(
            """for (k in 1:3) { mu[k] ~ dnorm(2 * (k - 2), 4); move[k, 1:3] ~ ddirch(one) }
            z[1] ~ dcat(one); probe <- move[2, 2]
            for (i in 2:length(y)) { z[i] ~ dcat(move[z[i - 1], ]) }
            for (i in 1:length(y)) { y[i] ~ dnorm(mu[z[i]], 1) }""",
            {"y": yardsticks.hmm_data(), "one": np.ones(3)},
            {},
            "mu move z[1:20]",
        ),
        "regimes": Case(
            """change ~ dbeta(1, 100); shift ~ dgamma(4, 6); z[1] ~ dbern(0.5); probe <- shift
            for (i in 2:length(y)) { z[i] ~ dbern(ifelse(z[i - 1], 1 - change, change)) }
            for (i in 1:length(y)) { y[i] ~ dnorm(shift * z[i], 1) }""",
            {"y": _observed(pinned.regimes(), "y")},
            {},
            "change shift z[1:20]",
        ),
        "cells": Case(
            """share ~ ddirch(one); n ~ dmulti(share, 200); probe <- n[1]
            for (k in 1:6) { seen[k] ~ dbin(detected[k], n[k]) }""",
            {"one": np.ones(6), "seen": hard.CELLS_SEEN, "detected": hard.CELLS_DETECTED},
            {"n": np.array([42, 40, 11, 51, 21, 35])},
            "share n",
        ),
    }
    return labels | _ecology() | _selection()
