"""The Prefect flows. Tasks are whole stages and pass no data: that goes through the run's Parquet files."""

import os
from concurrent.futures import ThreadPoolExecutor
from datetime import date
from pathlib import Path

from flows import prefect_runtime

prefect_runtime.configure()

from prefect import flow, task  # noqa: E402
from prefect.cache_policies import NO_CACHE  # noqa: E402

from data.clock import now  # noqa: E402
from data.errors import SettingsError, suggestion  # noqa: E402
from data.ingest import ingest_inbox  # noqa: E402
from data.store import exclusively  # noqa: E402
from data.workspace import Workspace  # noqa: E402
from flows import issued, progress  # noqa: E402
from flows.pool import stages as pool  # noqa: E402
from flows.run import Run  # noqa: E402


@task(name="ingest", cache_policy=NO_CACHE)
def ingest_task(root: Path) -> None:
    ingest_inbox(Workspace(root))


@task(task_run_name="{name}", cache_policy=NO_CACHE)
def stage_task(run: Run, name: str) -> None:
    stage = next(stage for stage in pool.STAGES if stage.name == name)
    blocks = pool.block_count(run) if stage.per_block else 0
    with progress.bar(name, blocks + 1) as advance:
        stage.run_once(run)
        advance()
        with ThreadPoolExecutor(min(os.cpu_count() or 1, 8)) as threads:
            for _ in threads.map(lambda block: stage.run_block(run, block), range(blocks)):
                advance()


@flow(name="nightly", flow_run_name="nightly {day}")
def nightly(root: Path, day: date, strategy: str = "default") -> Path:
    """The whole chain for one delivery day. Returns the folder of the issued bids."""
    ingest_task(root)
    return run_stages(root, day, strategy, [stage.name for stage in pool.STAGES])


@flow(name="stage", flow_run_name="{name} {day}")
def one_stage(root: Path, day: date, name: str, strategy: str = "default") -> Path:
    names = [stage.name for stage in pool.STAGES]
    if name not in names:
        raise SettingsError(f"There is no stage {name}. {suggestion(name, names)}")
    return run_stages(root, day, strategy, [name])


def run_stages(root: Path, day: date, strategy: str, names: list[str]) -> Path:
    workspace = Workspace(root)
    with exclusively(root / "runs" / f".{day}.lock"):
        run = Run.begin(workspace, day, strategy, now()) if "clean" in names else Run.resume(workspace, day, strategy)
        pool.check(run)
        for name in names:
            stage_task(run, name)
        return issued.versions(root, day)[-1] if "bids" in names else run.folder
