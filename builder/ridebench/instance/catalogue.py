"""The published instances and recipes, and finding an instance by id, folder or zip."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Final

from ridebench.common.errors import InputError, suggest
from ridebench.instance.manifest import MANIFEST_FILE, Manifest, terms_with_notices
from ridebench.instance.zipped import is_zip, unpacked

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries the folder inside the package; a checkout has it at its root.
_ROOT = _PACKAGE / "_data" if (_PACKAGE / "_data").is_dir() else _PACKAGE.parents[1]
_INSTANCES = _ROOT / "instances"
PUBLISHED_WEIGHTS: Final = _INSTANCES / "weights"
TABLE_SUFFIX: Final = ".npz"
NETWORK_SUFFIX: Final = ".safetensors"
SUITE_FILES: Final = {
    "v2": _INSTANCES / "suite-v2.toml",
    "v1": _INSTANCES / "suite.toml",
    "papers": _INSTANCES / "papers.toml",
}
BOUNDS_FILE: Final = _INSTANCES / "bounds.parquet"
REFERENCES_FILE: Final = _INSTANCES / "references.parquet"


def published_instances() -> dict[str, Path]:
    """The folder of each published instance, by id."""
    manifests = sorted(_INSTANCES.glob(f"[!.]*/{MANIFEST_FILE}"))
    return {manifest.parent.name: manifest.parent for manifest in manifests}


def published_recipes() -> dict[str, Path]:
    """The file of each published recipe, by name."""
    return {path.stem: path for path in sorted(_INSTANCES.glob("recipes/*.toml"))}


def weights_file(folder: Path, instance_id: str, setting: str, policy: str, suffix: str) -> Path:
    """Where a folder of weights, such as the published one, keeps those for a task."""
    return folder / instance_id / setting / f"{policy}{suffix}"


def weights_files(folder: Path, manifest: Manifest, setting: str, policy: str) -> list[Path]:
    """The folder's weights for an instance, and for the one that it is made from or after."""
    own, parent = manifest.id, (manifest.generated_from or manifest).id
    ids = own, parent, recipe_id(parent)
    paths = (
        weights_file(folder, instance_id, setting, policy, suffix)
        for instance_id in dict.fromkeys(ids)
        for suffix in (TABLE_SUFFIX, NETWORK_SUFFIX)
    )
    return list(filter(Path.is_file, paths))


def locate(reference: str | os.PathLike[str]) -> Path:
    """The folder of an instance, unpacked if it is a zip. A published id wins over a folder."""
    published = published_instances()
    if isinstance(reference, str) and reference in published:
        return published[reference]
    path = Path(reference).expanduser()
    if path.name == MANIFEST_FILE:
        path = path.parent
    if (path / MANIFEST_FILE).is_file():
        return path.resolve()
    if is_zip(path):
        return unpacked(path)
    if path.exists():
        raise InputError(
            f"{reference} is not an instance, which is a folder with a {MANIFEST_FILE}. "
            "Name a folder that `build`, `create` or `generate` wrote, a .zip of one, or an id "
            "from `ridebench list`."
        )
    nearby = [str(manifest.parent) for manifest in path.parent.glob(f"[!.]*/{MANIFEST_FILE}")]
    raise InputError(
        f"There is no published instance or folder '{reference}'. "
        + suggest(str(reference), [*published, *sorted(nearby)])
    )


def rightful_id(claimed: str, digest: str, tasks: Mapping[str, str]) -> str:
    """`claimed`, marked as local if it is a published id and these are not its digests."""
    folder = published_instances().get(claimed)
    if folder is None:
        return claimed
    published = Manifest.stored_in(folder)
    if digest == published.digest and tasks.items() <= published.tasks.items():
        return claimed
    name, _, version = claimed.rpartition("-")
    return f"{name}-local-{digest[:8]}-{version}"


def recipe_id(instance_id: str) -> str:
    """The id without its mark as local."""
    return re.sub(r"-local-[0-9a-f]{8}(?=-v\d+$)", "", instance_id)


def labelled(manifest: Manifest, folder: Path) -> Manifest:
    """The manifest with the id that it may carry in `folder`, and the notices that it must."""
    changes: dict[str, object] = {"terms": terms_with_notices(manifest)}
    if folder.resolve() != (_INSTANCES / manifest.id).resolve():
        changes["id"] = rightful_id(manifest.id, manifest.digest, manifest.tasks)
    if parent := manifest.generated_from:
        parent_id = rightful_id(parent.id, parent.digest, {})
        changes["generated_from"] = parent.model_copy(update={"id": parent_id})
    return manifest.model_copy(update=changes)


def read_manifest(folder: Path) -> Manifest:
    """The checked manifest of the instance in `folder`. No digest covers its id or its terms."""
    return labelled(Manifest.stored_in(folder), folder)
