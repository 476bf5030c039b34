"""A task in a form that another process or machine can open."""

import pickle
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from ridebench.instance.hidden import HiddenTask
from ridebench.instance.instance import Task, load
from ridebench.instance.manifest import MANIFEST_FILE


@dataclass(frozen=True)
class PortableTask:
    """The instance is a folder's path or, where the disk is not shared, its files."""

    instance: Path | dict[str, bytes]
    setting: str
    hidden_seed: int | None

    @classmethod
    def of(cls, task: Task, shares_disk: bool) -> Self:
        """Pack a task."""
        folder = task.instance.path
        names = [MANIFEST_FILE, *(f"{name}.parquet" for name in task.instance._manifest.tables)]
        instance = folder if shares_disk else {n: (folder / n).read_bytes() for n in names}
        return cls(
            instance, task.setting, task.hidden_seed if isinstance(task, HiddenTask) else None
        )

    @staticmethod
    @contextmanager
    def opened(packed: bytes) -> Iterator[Task]:
        """On a worker, the task of what `packed` gave in the user's own process."""
        with tempfile.TemporaryDirectory() as scratch:
            yield pickle.loads(packed).open(Path(scratch))

    @classmethod
    def packed(cls, task: Task, shares_disk: bool) -> bytes:
        """What to send there."""
        return pickle.dumps(cls.of(task, shares_disk))

    def open(self, scratch: Path) -> Task:
        """The task, which lasts as long as the folder `scratch`."""
        folder = self.instance
        if isinstance(folder, dict):
            files, folder = folder, scratch / "instance"
            folder.mkdir()
            for name, content in files.items():
                (folder / name).write_bytes(content)
        task = load(folder).task(self.setting)
        return task if self.hidden_seed is None else HiddenTask.of(task, self.hidden_seed)
