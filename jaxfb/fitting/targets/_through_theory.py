"""The statistics of trial models and their exact gradients, from the theory."""

import dataclasses

import numpy as np

from ...theory._slopes import Slopes
from ._space import TargetSpace
from ._trials import Local, changed, usable


@dataclasses.dataclass(frozen=True)
class Theory:
    space: TargetSpace
    resolution: float = 1.0
    finest: float = 1e-8
    starts: int = 33

    @property
    def _solver(self) -> Slopes:
        return Slopes(self.space.skeleton, self.space.names, self.resolution)

    def _evaluated(self, trials: np.ndarray, checked: bool) -> np.ndarray:
        found = self._solver.at(self.space.parameters(trials), checked)
        slopes = np.where(np.isfinite(found.slopes), found.slopes, 0) * self.space.stretch(trials)[:, None]
        return changed(trials, y=found.logarithms, slopes=slopes, error=found.error)

    def at(self, trials: np.ndarray) -> np.ndarray:
        return self._evaluated(trials, checked=False)

    def measured(self, trials: np.ndarray) -> np.ndarray:
        return self._evaluated(trials, checked=True)

    def refined(self, trials: np.ndarray, local: Local) -> np.ndarray:
        """What these grids do not resolve is sought again on finer ones."""
        result = self.measured(trials)
        rough = usable(trials) & ~usable(result)
        if rough.any() and (solver := self._solver.finer()):
            finer = dataclasses.replace(self, resolution=solver.resolution)
            result[rough] = finer.refined(local(finer, finer.at(trials[rough])), local)
        return result
