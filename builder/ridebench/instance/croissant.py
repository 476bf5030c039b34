"""A published instance's citation and Croissant metadata, which follow from its manifest."""

import json
from pathlib import Path
from typing import Any

from ridebench.common.output import file_sha256
from ridebench.instance.catalogue import read_manifest
from ridebench.instance.manifest import MANIFEST_FILE, Manifest, facts
from ridebench.instance.storage import StoredTables
from ridebench.instance.tables import TABLES

_Json = dict[str, Any]
_AUTHOR = "The ridebench contributors"
_TERMS_OF_CROISSANT = (
    "citeAs column equivalentProperty extract field fileProperty fileObject fileSet format "
    "includes isLiveDataset jsonPath key md5 parentField path recordSet references regex repeated "
    "replace samplingRate separator source subField transform"
)
_CONTEXT = {
    "@language": "en",
    "@vocab": "https://schema.org/",
    "sc": "https://schema.org/",
    "cr": "http://mlcommons.org/croissant/",
    "rai": "http://mlcommons.org/croissant/RAI/",
    "dct": "http://purl.org/dc/terms/",
    "conformsTo": "dct:conformsTo",
    "data": {"@id": "cr:data", "@type": "@json"},
    "dataType": {"@id": "cr:dataType", "@type": "@vocab"},
    "examples": {"@id": "cr:examples", "@type": "@json"},
    **{term: f"cr:{term}" for term in _TERMS_OF_CROISSANT.split()},
}
_DATA_TYPES = {"i": "sc:Integer", "f": "sc:Float", "O": "sc:Text"}
_TEX_ESCAPES = str.maketrans({sign: f"\\{sign}" for sign in "&%$#_"})


def citation(manifest: Manifest) -> str:
    """The BibTeX entry of a published instance."""
    fields = {
        "author": f"{{{_AUTHOR}}}",
        "title": f"{{{manifest.id}: {manifest.description}}}",
        "howpublished": f"A benchmark instance of ridebench, digest {manifest.digest[:12]}",
        "note": manifest.credit.removesuffix("."),
    }
    lines = (f"  {key} = {{{text.translate(_TEX_ESCAPES)}}},\n" for key, text in fields.items())
    return f"@misc{{ridebench-{manifest.id},\n{''.join(lines)}}}"


def metadata_files(folder: Path) -> dict[Path, str]:
    """The files that describe the published instance in `folder`, and their contents."""
    manifest = read_manifest(folder)
    dataset = json.dumps(_dataset(manifest, folder), indent=1)
    return {
        folder / "croissant.json": f"{dataset}\n",
        folder / "CITATION.bib": f"{citation(manifest)}\n",
    }


def _dataset(manifest: Manifest, folder: Path) -> _Json:
    known, tables = facts(manifest), StoredTables(folder, manifest)
    summary = (f"{topic.capitalize()}: {known[topic][0]}." for topic in ("network", "episodes"))
    making = (f"{topic.capitalize()}: {known[topic][0]}." for topic in ("fitted on", "cleaning"))
    return {
        "@context": _CONTEXT,
        "@type": "sc:Dataset",
        "conformsTo": "http://mlcommons.org/croissant/1.0",
        "name": manifest.id,
        "description": " ".join([f"{manifest.description}.", *summary]),
        "version": f"{manifest.id.rpartition('-v')[2]}.0.0",
        "identifier": manifest.digest,
        "creator": {"@type": "sc:Organization", "name": _AUTHOR},
        "creditText": manifest.credit,
        "license": manifest.terms,
        "citeAs": citation(manifest),
        "keywords": ["ride-hailing", "fleet control", "benchmark"],
        "rai:dataCollection": " ".join([manifest.credit, *making]),
        "rai:dataLimitations": [f"Not for: {caveat}" for caveat in manifest.caveats],
        "rai:personalSensitiveInformation": (
            "None. It holds fitted aggregates and requests drawn from them, and no real trip."
        ),
        "distribution": [
            _file(folder / MANIFEST_FILE, "application/json"),
            *(_file(folder / f"{name}.parquet", "application/x-parquet") for name in tables),
        ],
        "recordSet": [
            {
                "@type": "cr:RecordSet",
                "@id": name,
                "name": name,
                "description": f"The {manifest.tables[name].rows:,} rows of {name}.parquet.",
                "field": [_field(name, key, values.dtype.kind) for key, values in table.items()],
            }
            for name, table in tables.items()
        ],
    }


def _file(path: Path, encoding: str) -> _Json:
    return {
        "@type": "cr:FileObject",
        "@id": path.name,
        "name": path.name,
        "contentUrl": path.name,
        "contentSize": f"{path.stat().st_size} B",
        "encodingFormat": encoding,
        "sha256": file_sha256(path),
    }


def _field(table: str, column: str, kind: str) -> _Json:
    return {
        "@type": "cr:Field",
        "@id": f"{table}/{column}",
        "name": column,
        "description": TABLES[table][column].meaning,
        "dataType": _DATA_TYPES[kind],
        "source": {"fileObject": {"@id": f"{table}.parquet"}, "extract": {"column": column}},
    }
