from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def shared():
    """The folder of third-party data beside the checkout, which may not be redistributed."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("the reference data in ../shared is absent")
    return folder
