"""Drawing an instance's test episodes and writing it."""

import os
from collections.abc import Mapping
from pathlib import Path

from ridebench.common.columns import Columns, concatenate
from ridebench.common.output import FolderKind
from ridebench.common.progress import track
from ridebench.common.version import __version__
from ridebench.instance.catalogue import labelled
from ridebench.instance.digest import instance_digest, table_entry, task_digest
from ridebench.instance.drawing import EpisodeSource
from ridebench.instance.manifest import FORMAT, MANIFEST_FILE, EpisodePlan, Manifest, Provenance
from ridebench.instance.rules import Rules
from ridebench.instance.table_files import conform, write_table
from ridebench.instance.tables import TABLES
from ridebench.instance.travel import Travel

INSTANCE_FOLDER = FolderKind("an instance", MANIFEST_FILE, [f"{name}.parquet" for name in TABLES])


def with_test_episodes(fitted: Mapping[str, Columns], plan: EpisodePlan) -> dict[str, Columns]:
    """All of an instance's tables, from those of its network and models."""
    tables = {name: conform(name, columns) for name, columns in fitted.items()}
    travel = Travel.from_tables(tables, plan.start_s)
    source = EpisodeSource(tables, travel, plan)
    numbers = range(plan.test)
    tables["requests"] = concatenate(
        [source.requests("test", n) for n in track(numbers, "Drawing episodes")]
    )
    tables["vehicles"] = concatenate([source.vehicles("test", n) for n in numbers])
    return tables


def write_instance(
    out: str | os.PathLike[str],
    instance_id: str,
    tables: Mapping[str, Columns],
    plan: EpisodePlan,
    settings: Mapping[str, Rules],
    provenance: Provenance,
    overwrite: bool = False,
) -> None:
    """Write the tables and their manifest, all or nothing."""
    tables = {name: conform(name, tables[name]) for name in TABLES if name in tables}
    entries = {name: table_entry(name, columns) for name, columns in tables.items()}
    digest = instance_digest(entries, plan)
    manifest = Manifest(
        format=FORMAT,
        id=instance_id,
        digest=digest,
        written_by=__version__,
        episodes=plan,
        synthetic=plan.scale > 1,
        settings=dict(settings),
        tasks={name: task_digest(digest, rules) for name, rules in settings.items()},
        tables=entries,
        **{name: getattr(provenance, name) for name in Provenance.model_fields},
    )
    with INSTANCE_FOLDER.writing(out, overwrite) as folder:
        for name, columns in tables.items():
            write_table(folder, name, columns)
        labelled(manifest, Path(out).expanduser()).write(folder / MANIFEST_FILE)
