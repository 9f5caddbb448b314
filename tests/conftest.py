import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from data.cleaning import market_view
from flows.market import MarketForecasts
from flows.prefect_runtime import NO_TELEMETRY
from flows.prefect_server import temporary_server
from forecasting.cache import ModelCache
from tests.worlds import LONG_DAY, make_workspace

os.environ["FLEXBID_OFFLINE"] = "1"  # a new workspace names real sources; the download tests lift this for their mocks


@pytest.fixture(scope="session")
def shared():
    """The folder of third-party data beside the checkout, which may not be redistributed."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("the reference data in ../shared is absent")
    return folder


@pytest.fixture(scope="session")
def flexbid():
    """Runs the installed command in a folder, as a user would."""

    def run(folder, *words, expect=0, env=None):
        command = [Path(sys.executable).with_name("flexbid"), *map(str, words)]
        environment = os.environ | (env or {})
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, check=False)
        assert done.returncode == expect, done.stdout + done.stderr
        assert "Traceback" not in done.stderr or "--verbose" in words, done.stderr
        return done

    return run


@pytest.fixture(scope="session")
def _prefect_url(tmp_path_factory):
    with temporary_server(tmp_path_factory.mktemp("prefect"), NO_TELEMETRY, verbose=False) as api_url:
        yield api_url()


@pytest.fixture
def prefect_server(_prefect_url, monkeypatch):
    """One server for the commands of many tests, since each new one takes 15 s."""
    monkeypatch.setenv("PREFECT_API_URL", _prefect_url)
    monkeypatch.setenv("no_proxy", "127.0.0.1")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "prefect_server" in item.fixturenames:
            item.add_marker(pytest.mark.xdist_group("prefect"))


@pytest.fixture(scope="session")
def _pool_template(tmp_path_factory):
    workspace = make_workspace(tmp_path_factory.mktemp("pool"))
    view = market_view(workspace.store, workspace.settings)[0]
    MarketForecasts(view, ModelCache.of(workspace.root)).sample(LONG_DAY, [])  # half of a small night's time
    return workspace


@pytest.fixture
def pool(_pool_template, tmp_path):
    """The folder of a small synthetic pool, ingested and with its price models; see `tests/worlds.py`."""
    return Path(shutil.copytree(_pool_template.root, tmp_path / "pool"))
