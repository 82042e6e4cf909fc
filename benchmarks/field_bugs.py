"""The field models in the BUGS language. JAGS gets a possible start, in the main mode."""

import numpy as np

from benchmarks import field_models
from benchmarks.jags import Case


def topics() -> Case:
    data = field_models.topics_data()
    return Case(
        """for (d in 1:50) { shares[d, 1:4] ~ ddirch(a) }
        for (k in 1:4) { usage[k, 1:80] ~ ddirch(b) }
        for (i in 1:3000) {
          topic[i] ~ dcat(shares[document[i], ]); word[i] ~ dcat(usage[topic[i], ]) }
        for (d in 1:8) { next_word[d] <- inprod(shares[d, ], usage[, common[d]]) }""",
        {"a": np.full(4, 0.5), "b": np.full(80, 0.2)}
        | {name: data[name] + 1 for name in ("document", "word", "common")},
        {
            "topic": data["topic"] + 1,
            "shares": 0.96 * data["shares"] + 0.04 / 4,
            "usage": 0.92 * data["usage"] + 0.08 / 80,
        },
        "next_word",
    )


def galaxies() -> Case:
    return Case(
        """alpha ~ dunif(0.5, 10); left[1] <- 1; weight[15] <- left[15]
        for (k in 1:14) { cut[k] ~ dbeta(1, alpha)
          weight[k] <- cut[k] * left[k]; left[k + 1] <- left[k] * (1 - cut[k]) }
        for (k in 1:15) { mu[k] ~ dnorm(20, 0.01); tau[k] ~ dgamma(2, 2); used[k] <- max(z == k)
          for (g in 1:5) { parts[g, k] <- dnorm(velocity[g], mu[k], tau[k]) } }
        for (i in 1:82) { z[i] ~ dcat(weight); y[i] ~ dnorm(mu[z[i]], tau[z[i]]) }
        groups <- sum(used); density <- parts %*% weight""",
        {"y": field_models.galaxies_data(), "velocity": field_models.VELOCITIES},
        {},
        "alpha groups density",
    )


def communities() -> Case:
    source, sink, linked, block = field_models.communities_data()
    return Case(
        """share ~ ddirch(one)
        for (k in 1:4) { within[k] <- link[z[k], z[k + 4]]
          for (l in 1:4) { link[k, l] ~ dbeta(1, 1) } }
        for (i in 1:70) { z[i] ~ dcat(share) }
        for (e in 1:length(y)) { y[e] ~ dbern(link[z[source[e]], z[sink[e]]]) }""",
        {"one": np.ones(4), "y": linked, "source": source + 1, "sink": sink + 1},
        {"z": block + 1},
        "within",
    )


def states() -> Case:
    series, path, means = field_models.states_data()
    return Case(
        """z[1] ~ dcat(one); levels <- sort(mu)
        for (k in 1:5) { move[k, 1:5] ~ ddirch(one); mu[k] ~ dnorm(0, 0.04); tau[k] ~ dgamma(2, 1) }
        for (t in 2:1500) { z[t] ~ dcat(move[z[t - 1], ]) }
        for (t in 1:1500) { y[t] ~ dnorm(mu[z[t]], tau[z[t]]) }""",
        {"one": np.ones(5), "y": series},
        {"z": path + 1, "mu": means},
        "levels",
    )


def open_sites() -> Case:
    counts = field_models.open_sites_data()
    most = counts.max(2)
    return Case(
        """first ~ dgamma(2, 0.2); recruit ~ dgamma(2, 0.5)
        survive ~ dunif(0, 1); detect ~ dunif(0, 1)
        for (i in 1:50) { founders[i] ~ dpois(first); n[1, i] <- founders[i]
          for (t in 1:5) { survivors[t, i] ~ dbin(survive, n[t, i]); recruits[t, i] ~ dpois(recruit)
            n[t + 1, i] <- survivors[t, i] + recruits[t, i] }
          for (t in 1:6) { for (j in 1:2) { y[t, i, j] ~ dbin(detect, n[t, i]) } } }""",
        {"y": counts},
        {"founders": most[0] + 3, "survivors": np.full((5, 50), 2), "recruits": most[1:] + 1},
        "first recruit survive detect",
    )


def hoopoe() -> Case:
    data = field_models.hoopoe_data()
    counts = {"recruits": np.full(8, 20), "adults": np.full(8, 15), "immigrants": np.full(8, 20)}
    return Case(
        """detect ~ dunif(0, 1); pairs[1] <- sum(round(first))
        for (k in 1:3) { first[k] ~ dnorm(100, 0.0001) T(0,) }
        for (k in 1:4) { mean[k] ~ dnorm(0, 0.01); sd[k] ~ dunif(0, 10)
          for (t in 1:8) { yearly[k, t] ~ dnorm(mean[k], pow(sd[k], -2)) } }
        for (t in 1:9) { counted[t] ~ dpois(pairs[t]) }
        for (t in 1:8) {
          young[t] <- ilogit(yearly[1, t]); adult[t] <- ilogit(yearly[2, t])
          fledge[t] <- exp(yearly[3, t]); fledged[t] ~ dpois(broods[t] * fledge[t])
          recruits[t] ~ dpois(fledge[t] * young[t] * pairs[t] / 2)
          adults[t] ~ dbin(adult[t], pairs[t])
          immigrants[t] ~ dpois(exp(yearly[4, t]) * pairs[t])
          pairs[t + 1] <- recruits[t] + adults[t] + immigrants[t]
          ringed_young[t, ] ~ dmulti(py[t, ], n_young[t])
          ringed_adult[t, ] ~ dmulti(pa[t, ], n_adult[t])
          for (u in 1:(t - 1)) { py[t, u] <- 0; pa[t, u] <- 0 }
          py[t, t] <- young[t] * detect; pa[t, t] <- adult[t] * detect
          for (u in (t + 1):8) { py[t, u] <- py[t, u - 1] * adult[u] * (1 - detect)
            pa[t, u] <- pa[t, u - 1] * adult[u] * (1 - detect) }
          py[t, 9] <- 1 - sum(py[t, 1:8]); pa[t, 9] <- 1 - sum(pa[t, 1:8]) }""",
        data | {f"n_{age}": data[f"ringed_{age}"].sum(1) for age in ("young", "adult")},
        counts | {"first": np.full(3, 12), "sd": np.full(4, 0.5)},
        "mean detect pairs",
    )


def bats() -> Case:
    caught = field_models.bats_data()
    is_known = (caught.cumsum(0) > 0) & (caught[::-1].cumsum(0)[::-1] > 0)
    return Case(
        """survive ~ dunif(0, 1); detect ~ dunif(0, 1); ever <- sum(came)
        for (t in 1:14) { enter[t] ~ dunif(0, 1) }
        for (i in 1:200) { z[1, i] ~ dbern(enter[1]); came[i] <- max(z[, i])
          for (t in 2:14) {
            z[t, i] ~ dbern(survive * z[t - 1, i] + enter[t] * prod(1 - z[1:(t - 1), i])) }
          for (t in 1:14) { y[t, i] ~ dbern(detect * z[t, i]) } }""",
        {"y": caught},
        {"z": is_known.astype(int)},
        "survive detect ever",
    )


def traps() -> Case:
    places, caught = field_models.traps_data()
    centre, is_seen = np.random.default_rng(0).uniform(0, 10, (150, 2)), caught.any(1)
    centre[is_seen] = caught[is_seen] @ places / caught[is_seen].sum(1, keepdims=True)
    return Case(
        """share ~ dunif(0, 1); detect ~ dunif(0, 1); sigma ~ dunif(0, 3); animals <- sum(z)
        for (i in 1:150) { z[i] ~ dbern(share)
          for (k in 1:2) { centre[i, k] ~ dunif(0, 10) }
          for (j in 1:49) {
            squared[i, j] <- (centre[i, 1] - place[j, 1])^2 + (centre[i, 2] - place[j, 2])^2
            y[i, j] ~ dbin(z[i] * detect * exp(-squared[i, j] / (2 * sigma^2)), 4) } }""",
        {"y": caught, "place": places},
        {"z": np.ones(150), "centre": centre, "sigma": np.array(0.6), "detect": np.array(0.15)},
        "detect sigma animals",
    )


def genes() -> Case:
    return Case(
        """share ~ dunif(0, 1); width ~ dunif(0, 10)
        for (i in 1:2000) { on[i] ~ dbern(share); effect[i] ~ dnorm(0, pow(width, -2))
          y[i] ~ dnorm(on[i] * effect[i], pow(error[i], -2)) }""",
        dict(zip(("y", "error"), field_models.genes_data(), strict=True)),
        {},
        "share width",
    )


def shifts() -> Case:
    return Case(
        """often ~ dbeta(1, 30); sigma ~ dunif(0, 5); start ~ dnorm(0, 0.25); level[1] <- start
        for (t in 1:120) { jump[t] ~ dbern(often); size[t] ~ dnorm(0, 0.25)
          level[t + 1] <- level[t] + jump[t] * size[t]
          y[t] ~ dnorm(level[t + 1], pow(sigma, -2)) }
        for (k in 1:8) { levels[k] <- level[15 * k + 1] }""",
        {"y": field_models.shifts_data()},
        {},
        "often sigma levels",
    )


_ALL = topics, galaxies, communities, states, open_sites, hoopoe, bats, traps, genes, shifts
CASES = {build.__name__: build for build in _ALL}
