"""Rebuild the published instances from a folder of source files, laid out as in sources.toml."""

import argparse
import sys
import tempfile
import tomllib
from pathlib import Path

from intersection_counts import counted_trips

import ridebench

INSTANCES = Path(__file__).resolve().parents[1] / "instances"


def source_files(inputs, data):
    """The arguments of `build` for an entry of sources.toml."""
    files = {key: data / value for key, value in inputs.items() if key != "set"}
    if "counts" in files:
        files["trips"] = counted_trips(files.pop("counts"))
    return files


def rebuild(instance_id, inputs, data, out):
    """Build one instance from its recipe, which is its id without the version."""
    recipe, files = instance_id.rpartition("-v")[0], source_files(inputs, data)
    return ridebench.build(
        recipe, out / instance_id, overrides=inputs.get("set"), overwrite=True, **files
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of source files")
    parser.add_argument("ids", nargs="*", help="only these instances")
    parser.add_argument("--check", action="store_true", help="only compare with the published")
    arguments = parser.parse_args()
    sources = tomllib.loads((INSTANCES / "sources.toml").read_text(encoding="utf-8"))
    if unknown := set(arguments.ids) - set(sources):
        parser.error(f"{', '.join(sorted(unknown))}: choose from {', '.join(sources)}")
    differing = 0
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch) if arguments.check else INSTANCES
        for instance_id in arguments.ids or sources:
            built = rebuild(instance_id, sources[instance_id], arguments.data, out)
            published = ridebench.load(instance_id).manifest
            same = all(built.manifest[key] == published[key] for key in ("id", "tasks", "terms"))
            same &= built.manifest["fit"]["traffic_noise"] == published["fit"]["traffic_noise"]
            differing += not same
            print(instance_id, built.digest, *([] if same else ["differs from the published one"]))
    return 1 if differing else 0


if __name__ == "__main__":
    try:
        sys.exit(main())
    except ridebench.InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
