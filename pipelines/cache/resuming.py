"""A growing partition is filtered on from where the last run left it, and not from its start."""

from dataclasses import dataclass

import numpy as np

from driftline.estimators import engine
from driftline.estimators.contracts.arrays import Columns, Floats, Mask
from driftline.estimators.contracts.results import Filtered, Setting, Trajectory
from driftline.estimators.contracts.spec import Spec
from driftline.estimators.contracts.state import decode, encode, storable
from driftline.pipelines.cache.store import Hasher, fingerprint

for _kind in (Filtered, Setting, Trajectory):
    storable(_kind)


@dataclass(frozen=True)
class ForwardPass:
    """`context` is a fingerprint of the code, the model and the state before the samples."""

    spec: Spec
    times: Floats
    columns: Columns
    keep: Mask
    state: bytes | None
    context: str

    def run(self, bookmark: bytes | None, settled: int) -> tuple[Filtered, bytes | None]:
        """The result for all the samples, and a bookmark after the first `settled`, if there are any.

        An earlier `bookmark` is used if its samples are still the first of these.
        """
        done, result = self._opened(bookmark, settled or len(self.times))
        if settled > done:
            done, result = settled, self._continued(result, slice(done, settled))
        bookmark = encode((done, self._key(done), result)) if settled else None
        if done < len(self.times):
            result = self._continued(result, slice(done, None))
        assert result is not None
        return result, bookmark

    def _opened(self, bookmark: bytes | None, most: int) -> tuple[int, Filtered | None]:
        count, key, result = decode(bookmark) if bookmark else (0, "", None)
        return (count, result) if 0 < count <= most and key == self._key(count) else (0, None)

    def _continued(self, result: Filtered | None, rows: slice) -> Filtered:
        columns = {name: column[rows] for name, column in self.columns.items()}
        state = result.state if result else self.state
        later = engine.run_filters(self.spec, self.times[rows], columns, state, self.keep[rows])
        return engine.joined(result, later) if result else later

    def _key(self, count: int) -> str:
        hasher = Hasher()
        for column in (self.times, *self.columns.values()):
            hasher.update(np.ascontiguousarray(column[:count]).data)
        visits = [each for each in self.spec.maintenance if each.time <= self.times[count - 1]]
        return fingerprint(self.context, list(self.columns), visits, hasher.hexdigest())
