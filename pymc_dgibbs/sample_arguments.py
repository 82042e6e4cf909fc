"""Say what to type when `pm.sample` is given settings for a NUTS that it will not make.

PyMC hands a step none of its arguments. But it asks each step for its variables before it uses
them, and at that moment they can be read, though not changed, in the call that is under way.
"""

import inspect
import warnings
from collections.abc import Mapping
from typing import Any


def sample_arguments() -> Mapping[str, Any] | None:
    """Give the arguments of `pm.sample`, if that is now assigning variables to steps."""
    frame = inspect.currentframe()
    names: list[tuple[Any, str]] = []
    while frame and len(names) < 6:
        names.append((frame.f_globals.get("__name__"), frame.f_code.co_name))
        if names[-2:] == [("pymc.sampling.mcmc", x) for x in ("assign_step_methods", "sample")]:
            return frame.f_locals
        frame = frame.f_back
    return None


def check_nuts_settings(arguments: Mapping[str, Any], has_gradient_sampler: bool) -> None:
    """Refuse NUTS's own settings, and warn of `init`, for a step that has the whole model."""
    settings = dict(arguments.get("kwargs", {}).get("nuts") or {})
    cause = "DGibbs has every free variable, so pm.sample makes no NUTS"
    if "target_accept" in settings and has_gradient_sampler:
        raise ValueError(
            f"{cause} to take target_accept. Give it to the step: "
            f'pm.sample(step=DGibbs("all", target_accept={settings["target_accept"]!r})).'
        )
    if settings:
        other = ", or leave the continuous variables to NUTS with DGibbs()" * has_gradient_sampler
        raise ValueError(f"{cause} to take {', '.join(settings)}. Leave that out{other}.")
    if (init := arguments.get("init", "auto")) != "auto":
        warnings.warn(
            f"{cause}, and init={init!r} has no effect. The step spreads the chains' starts and "
            "tunes itself. To choose a start, use pm.sample(initvals=...).",
            stacklevel=5,
        )
