"""Files into the store, each one whole or not at all."""

import hashlib
from dataclasses import dataclass, field
from pathlib import Path

from data.errors import InputError
from data.readers.tidy import read_tidy
from data.store import Added
from data.workspace import Workspace


@dataclass
class Ingested:
    file: Path
    series: dict[str, Added] = field(default_factory=dict)  # empty for a file that was read before


def ingest_file(
    workspace: Workspace, path: Path, series: str | None = None, site: str | None = None, column: str | None = None
) -> Ingested:
    if not path.is_file():
        raise InputError(f"There is no file {path}.")
    with path.open("rb") as content:
        digest = hashlib.file_digest(content, "sha256")
    digest.update(repr((series, site, column)).encode())
    source, result = digest.hexdigest()[:32], Ingested(path)
    with workspace.store.transaction() as store:
        if source in store.sources:
            return result
        try:
            for name, rows in read_tidy(path, workspace.catalogue, workspace.clock.step_s, series, site, column):
                result.series[name] = result.series.get(name, Added()) + store.add(name, rows, source)
        except InputError as error:
            raise InputError(f"{path.name}: {error}") from None
        if not any(added != Added() for added in result.series.values()):
            raise InputError(f"{path.name} holds no values.")
        store.sources[source] = path.name
    return result


def ingest_inbox(workspace: Workspace) -> list[Ingested]:
    files = sorted(path for path in workspace.inbox.glob("*") if path.is_file() and not path.name.startswith("."))
    return [ingest_file(workspace, path) for path in files]
