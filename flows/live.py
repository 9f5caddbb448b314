"""The Prefect flows of a live day."""

from datetime import datetime
from pathlib import Path

from flows import prefect_runtime

prefect_runtime.configure()

import pandas as pd  # noqa: E402
from prefect import flow  # noqa: E402

from data.clock import now  # noqa: E402
from data.store import exclusively  # noqa: E402
from data.workspace import Workspace  # noqa: E402
from flows.nightly import ingest_task  # noqa: E402
from flows.pool.live import IntradayOrder, intraday_step  # noqa: E402


@flow(name="intraday")
def intraday(root: Path, at: datetime | None = None) -> IntradayOrder:
    ingest_task(root)
    with exclusively(root / "runs" / ".intraday.lock"):
        return intraday_step(Workspace(root), pd.Timestamp(at).tz_convert("UTC") if at else now())
