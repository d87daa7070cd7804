"""The command's update as a run of Dagster's, with the same steps and events as a scheduled one."""

import dagster as dg

from driftline.pipelines.recording.account import PHASES, Account, Ending, Phase
from driftline.pipelines.recording.graph import plant_assets
from driftline.pipelines.recording.names import UPDATE_JOB, Names
from driftline.pipelines.recording.runs import close_dead_runs, execute


class _DoneElsewhere:
    def __init__(self, account: Account, ending: Ending) -> None:
        self.plant, self._account, self._ending = account.plant, account, ending
        self.is_read = False

    def advance(self, phase: Phase) -> Account:
        if PHASES.index(phase) < PHASES.index("publish"):
            return self._account
        if isinstance(last := self._ending(), str):
            raise dg.Failure(last)
        return last

    def close(self) -> None:
        pass


def replay(account: Account, ending: Ending, instance: dg.DagsterInstance) -> None:
    names, plant = Names(), account.plant
    close_dead_runs(instance, plant)
    work = dg.ResourceDefinition.hardcoded_resource(_DoneElsewhere(account, ending))
    tags = {"driftline/started_by": "command"}
    execute(instance, plant, UPDATE_JOB, plant_assets(names), tags=tags, resources={names.resource: work})
