"""What is measured, on which models, and for how long."""

from dataclasses import dataclass, field, replace

MODELS = ("ising", "mixture", "hmm", "occupancy", "abundance", "wine", "selection", "network")

#: Each sampler's label, and the models that it can run as they are written.
SAMPLERS = {
    "dgibbs": ("DGibbs", MODELS),
    "local_gibbs": ("Local Gibbs", MODELS),
    "pymc": ("PyMC default", MODELS),
    "nutpie": ("marginalize + nutpie", ("mixture", "occupancy")),
    "jags": ("JAGS", ("mixture", "hmm", "selection", "occupancy", "abundance")),
    "metropolis": ("Numba Metropolis", ("ising",)),
}
SECTIONS = ("startup", "speed", "scaling", "large", "long")

#: Compiling takes minutes here, and much of it recurs per seed, so only start-up is measured.
SLOWEST = ("network", "pymc")

SCALED, SCALES = ("ising", "mixture", "hmm"), (5, 50)
LARGE = {"ising": {"side": 1000}, "mixture": {"scale": 500}}
LONG = ("ising", "mixture", "wine")

#: Seconds of sampling per seed. A slow sampler gets more where it needs that for an ESS.
SECONDS = {
    ("hmm", "pymc"): 12.0,
    ("abundance", "pymc"): 40.0,
    ("abundance", "jags"): 8.0,
    ("abundance", "dgibbs"): 8.0,
    ("wine", "pymc"): 8.0,
}
USUAL_SECONDS, LONG_SECONDS = 4.0, 8.0

#: A job prints this between its chains, and then waits for a line of input.
WAITING = "waiting for a turn"


@dataclass(frozen=True)
class Job:
    """One measurement, for one fresh process."""

    section: str
    model: str
    sampler: str = "dgibbs"
    size: dict = field(default_factory=dict)
    seconds: float = USUAL_SECONDS
    seeds: int = 1
    reference: dict | None = None

    @property
    def key(self) -> str:
        """The job's name in the results."""
        last = self.size["scale"] if self.section == "scaling" else self.sampler
        return f"{self.section}/{self.model}/{last}"


def _sampler_jobs(model: str, sampler: str, sections: list[str]) -> list[Job]:
    if (model, sampler) == SLOWEST:
        sections = [section for section in sections if section != "speed"]
    jobs = []
    if "startup" in sections and sampler not in ("local_gibbs", "metropolis"):
        # The speed job times its own first draw, which saves the warm job's process.
        names = ["cold"] if "speed" in sections else ["cold", "warm"]
        jobs += [Job(name, model, sampler) for name in names]
    if "speed" in sections:
        seconds = SECONDS.get((model, sampler), USUAL_SECONDS)
        jobs.append(Job("speed", model, sampler, seconds=seconds))
    if sampler != "dgibbs":
        return jobs

    sized = []
    if "scaling" in sections and model in SCALED:
        sized += [Job("scaling", model, size={"scale": scale}) for scale in SCALES]
    if "large" in sections and model in LARGE:
        sized.append(Job("large", model, size=LARGE[model]))
    if sized and not jobs:
        jobs.append(Job("prime", model))  # or the first size alone would compile the kernels
    if "long" in sections and model in LONG:
        sized.append(Job("long", model, seconds=LONG_SECONDS))
    return jobs + sized


def groups(
    sections: list[str], model: str, samplers: list[str], seeds: int, budget: float
) -> list[list[Job]]:
    """Return each sampler's jobs on a model, which run in order and share their compile caches."""
    found = [
        [
            replace(job, seeds=seeds, seconds=budget * job.seconds)
            for job in _sampler_jobs(model, sampler, sections)
        ]
        for sampler, (_, able) in SAMPLERS.items()
        if sampler in samplers and model in able
    ]
    return [jobs for jobs in found if jobs]
