"""Strong gravitational lens modelling under a spatially varying PSF.

`lenstile.results`, `lenstile.plot` and `lenstile.coolest` work without the compiled extension.
"""

from importlib.util import find_spec

from lenstile.notebook import Result

__all__ = ["Result"]

if find_spec("lenstile._core") is not None:
    from lenstile._core import InputError, Stopped
    from lenstile.commands import (
        Objective,
        check,
        fit,
        init,
        invert,
        predict,
        psf,
        sample,
        scan,
        simulate,
        trace,
    )
    from lenstile.operators import BlurOperator, LensOperator, arrival_times, deflections, potential

    __all__ += [
        "BlurOperator",
        "InputError",
        "LensOperator",
        "Objective",
        "Stopped",
        "arrival_times",
        "check",
        "deflections",
        "fit",
        "init",
        "invert",
        "potential",
        "predict",
        "psf",
        "sample",
        "scan",
        "simulate",
        "trace",
    ]
