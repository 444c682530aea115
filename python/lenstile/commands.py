"""The commands as functions. Under mpirun every rank makes the same call and shares the work."""

import os
import shutil
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lenstile import _core, results
from lenstile.config import ConfigLike, make_config
from lenstile.notebook import Result
from lenstile.results import Array


def _ranks_of(comm: Any) -> _core.Communicator:
    return _core.Communicator.world() if comm is None else _core.Communicator.duplicate(comm.py2f())


def init(
    file: str | os.PathLike[str],
    *more_files: str | os.PathLike[str],
    overwrite: bool = False,
    comm: Any = None,
    **sections: Any,
) -> Path:
    """Write a config for images or a Lenstool file, as the command does, and print its guesses."""
    inputs = [os.fspath(name) for name in (file, *more_files)]
    written, guesses = _core.init(inputs, make_config(None, sections), overwrite, _ranks_of(comm))
    for line in guesses:
        print(line)
    return Path(written)


def check(config: ConfigLike = None, *, comm: Any = None, **sections: Any) -> str:
    """Read every input, and return what was understood, with the memory and time to expect."""
    return _core.check(make_config(config, sections), _ranks_of(comm))


@dataclass(frozen=True)
class Command:
    """Call it with a config file or nested dictionaries, and any sections to lay over that.

    With no config file and no `output`, the files are temporary and only the result remains.
    `comm` is an mpi4py communicator, whose ranks then do the work in place of all.
    """

    name: str

    def __call__(
        self,
        config: ConfigLike = None,
        *,
        output: str | os.PathLike[str] | Mapping[str, Any] | None = None,
        resume: bool = False,
        overwrite: bool = False,
        quiet: bool = True,
        comm: Any = None,
        **sections: Any,
    ) -> Result:
        if output is not None:
            sections["output"] = output if isinstance(output, Mapping) else {"directory": output}
        made = make_config(config, sections)
        ranks = _ranks_of(comm)
        scratch = ""
        if not isinstance(config, (str, os.PathLike)) and not made.given("output.directory"):
            scratch = tempfile.mkdtemp(prefix="lenstile-") if ranks.rank == 0 else ""
            made.set("output.directory", ranks.broadcast(scratch))
        try:
            result = Result(_core.run(self.name, made, resume, overwrite, quiet, ranks))
            ranks.barrier()
            return result
        finally:
            if scratch:
                shutil.rmtree(scratch, ignore_errors=True)


simulate = Command("simulate")
invert = Command("invert")
fit = Command("fit")
sample = Command("sample")
scan = Command("scan")
predict = Command("predict")
trace = Command("trace")
psf = Command("psf")


class Objective:
    """-2 log posterior of a config's free parameters, for any optimiser or sampler.

    The source grid's size, lambda and the noise's scale are measured once at `reference`, which
    should be near the answer: a fit's result, or values by name. The default is the priors' centre.
    It runs on the calling rank alone. Unpickling makes it again from its config.
    """

    def __init__(
        self,
        config: ConfigLike = None,
        *,
        reference: results.Result | Mapping[str, float] | None = None,
        **sections: Any,
    ) -> None:
        values = (
            reference.parameters if isinstance(reference, results.Result) else dict(reference or {})
        )
        self._recipe = (Path.cwd(), config, sections, values)
        self._build()

    def _build(self) -> None:
        directory, config, sections, values = self._recipe
        before = Path.cwd()
        os.chdir(directory)
        try:
            self._cost = _core.Objective(make_config(config, sections), values)
        finally:
            os.chdir(before)
        self.names = [name for name, _ in self._cost.bounds]
        self.bounds = np.array([bounds for _, bounds in self._cost.bounds])

    def __call__(self, values: ArrayLike) -> float:
        """Infinite outside the priors."""
        return self._cost(np.ascontiguousarray(values, dtype=float))

    def __getstate__(self) -> Any:
        return self._recipe

    def __setstate__(self, recipe: Any) -> None:
        self._recipe = recipe
        self._build()

    def value_and_gradient(self, values: ArrayLike) -> tuple[float, Array]:
        """As `scipy.optimize.minimize` wants with `jac=True`."""
        value, gradient = self._cost.differentiate(np.ascontiguousarray(values, dtype=float))
        return value, np.array(gradient)

    def gradient(self, values: ArrayLike) -> Array:
        return self.value_and_gradient(values)[1]

    def log_probability(self, values: ArrayLike) -> float:
        return -0.5 * self(values)
