"""The nightly stages without Prefect, for tests that are about the bids."""

from data.clock import now
from data.workspace import Workspace
from flows import issued
from flows.pool import stages
from flows.run import Run


def run_night(root, day, strategy="default"):
    run = Run.begin(Workspace(root), day, strategy, now())
    stages.check(run)
    for stage in stages.STAGES:
        stage.run_once(run)
        for block in range(stages.block_count(run) if stage.per_block else 0):
            stage.run_block(run, block)
    return issued.latest(root, day)
