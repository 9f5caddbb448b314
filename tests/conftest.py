import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.worlds import make_workspace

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
def _pool_template(tmp_path_factory):
    return make_workspace(tmp_path_factory.mktemp("pool"))


@pytest.fixture
def pool(_pool_template, tmp_path):
    """The folder of a small synthetic pool, ingested; see `tests/worlds.py`."""
    return Path(shutil.copytree(_pool_template.root, tmp_path / "pool"))
