"""How the saved traces were made. "clock" and "event" are from release 0.1.0.

They show that later releases open older files, so existing ones are never written again. For a
new format, add a name to KINDS and run this file under PyMC 5 and under PyMC 6.
"""

from pathlib import Path

import pymc as pm

from pymc_dgibbs import DGibbs, summary

KINDS = {"clock": {"occupancy": True}, "event": {"weighted": True}, "labelled": {"occupancy": True}}

if __name__ == "__main__":
    for kind, options in KINDS.items():
        path = Path(__file__).with_name(f"{kind}_pymc{pm.__version__[0]}.nc")
        if path.exists():
            continue
        with pm.Model(coords={"site": ["north", "south"]}):
            level = pm.DiscreteUniform("level", 1, 3)
            present = pm.Bernoulli("present", level / 10, dims="site")
            pm.Deterministic("total", present.sum())
            step = DGibbs(**options)
            idata = pm.sample(400, tune=50, chains=2, cores=1, step=step, random_seed=0)
        idata.to_netcdf(str(path))
        summary(idata, round_to="none").to_csv(path.with_suffix(".csv"))
