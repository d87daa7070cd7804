"""One unit's view of the catalog."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from driftline.pipelines.cache.catalog import Listing, Survey
from driftline.pipelines.cache.ingest import packs_dir
from driftline.pipelines.cache.packs import Block, Share
from driftline.pipelines.cache.spares import Origin
from driftline.pipelines.cache.store import fingerprint
from driftline.pipelines.config.plant import Plant
from driftline.pipelines.config.tag import Storage
from driftline.pipelines.errors import DriftlineError, UsageError

_FILES_ASKED_FOR_NAMES = 50


class NothingToRead(UsageError):
    """No file holds the unit's readings. The plant file may be wrong, or the logs not there yet."""


@dataclass(frozen=True)
class UnitLogs:
    """The packs that hold a unit's readings."""

    shares: list[tuple[Path, Share]]
    names: list[tuple[Path, Block]]
    """Where to find the names that some of its sources' files hold, to suggest one."""
    stored: list[Storage | None]
    """For each share, what its source says of how values were stored."""
    origins: dict[str, Origin]
    """By the name of each pack whose pieces may have been dropped."""

    @classmethod
    def listed(cls, plant: Plant, unit: str, listings: Mapping[str, Listing]) -> "UnitLogs":
        folder = packs_dir(plant)
        logs = cls([], [], [], {})
        for source in plant.units[unit].sources:
            entries = listings.get(source, Listing()).files
            files = [entry.parsed for entry in entries.values()]
            holding = {name: entry for name, entry in entries.items() if unit in entry.parsed.contents.shares}
            own = [entry.parsed for entry in holding.values()]
            asked = (own or files)[:: 1 + len(own or files) // _FILES_ASKED_FOR_NAMES]
            logs.shares.extend((folder / file.pack, file.contents.shares[unit]) for file in own)
            logs.stored.extend([plant.sources[source].stored] * len(own))
            logs.names.extend((folder / file.pack, file.contents.names) for file in asked)
            for name, entry in holding.items():
                if entry.parsed.spare_bytes:
                    logs.origins[entry.parsed.pack] = Origin(source, name, entry.settled)
        return logs

    @classmethod
    def surveyed(cls, plant: Plant, unit: str, surveys: Mapping[str, Survey]) -> "UnitLogs":
        """Raises `DriftlineError` if one of the unit's sources cannot be relied on."""
        for source in plant.units[unit].sources:
            if problem := surveys[source].problem:
                if not problem.needs_setting:
                    raise DriftlineError(problem.message)
                raise (UsageError if surveys[source].unread else NothingToRead)(problem.message)
        return cls.listed(plant, unit, {source: survey.listing for source, survey in surveys.items()})

    @property
    def fingerprint(self) -> str:
        shares = zip(self.shares, self.stored, strict=True)
        return fingerprint(sorted((share.fingerprint, stored or "") for (_, share), stored in shares))
