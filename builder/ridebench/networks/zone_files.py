"""Reading a file of zone polygons."""

import shutil
import tempfile
import zipfile
import zlib
from pathlib import Path, PurePosixPath

import geopandas
import pandas as pd

from ridebench.common.errors import InputError, suggest

_SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")
_GET_IT = "Give TLC's taxi_zones.zip, or the shapefile in it."


def read_zones(path: Path) -> geopandas.GeoDataFrame:
    """TLC's zones in order of id, as `zone`, `name`, `district` and a geometry in metres."""
    frame = _read_polygons(path).rename(columns=str.lower)
    for column in ("locationid", "zone", "borough"):
        if column not in frame:
            raise InputError(
                f"{path} has no column '{column}', so it is not TLC's zones. {_GET_IT}"
            )
    if frame.crs is None:
        raise InputError(f"{path} does not state its coordinate system. Put its .prj beside it.")
    # TLC's file repeats LocationID 56 and 103, where trips use the zones' OBJECTIDs.
    key = "objectid" if frame["locationid"].duplicated().any() else "locationid"
    ids = pd.to_numeric(frame.get(key, frame["locationid"]), errors="coerce")
    if ids.isna().any() or ids.duplicated().any():
        raise InputError(f"{path} has zones whose ids are missing or repeated. {_GET_IT}")
    zones = geopandas.GeoDataFrame(
        {"zone": ids.astype(int), "name": frame["zone"], "district": frame["borough"]},
        geometry=frame.geometry.make_valid(),
    )
    return zones.to_crs(zones.estimate_utm_crs()).sort_values("zone", ignore_index=True)


def _read_polygons(path: Path) -> geopandas.GeoDataFrame:
    if not path.is_file():
        nearby = [str(file) for file in sorted(path.parent.glob("*")) if file.is_file()]
        raise InputError(f"There is no zone file {path}. {suggest(str(path), nearby) or _GET_IT}")
    try:
        with tempfile.TemporaryDirectory(prefix="ridebench-") as scratch:
            is_zip = path.suffix.lower() == ".zip"
            frame = geopandas.read_file(_unzip(path, Path(scratch)) if is_zip else path.resolve())
    except (RuntimeError, OSError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path} is cut off, or not a map of zones ({error}). {_GET_IT}") from None
    if not isinstance(frame, geopandas.GeoDataFrame) or frame.empty:
        raise InputError(f"{path} has no polygons. {_GET_IT}")
    return frame


def _unzip(path: Path, folder: Path) -> Path:
    """Copy out the one shapefile, at any depth, under a name of our own."""
    with zipfile.ZipFile(path) as archive:
        members = {PurePosixPath(name.lower()): name for name in archive.namelist()}
        shapes = [m for m in members if m.suffix == ".shp" and not m.name.startswith("._")]
        if len(shapes) != 1:
            raise InputError(f"{path} holds {len(shapes)} shapefiles, not one. {_GET_IT}")
        for suffix in _SHAPEFILE_PARTS:
            if name := members.get(shapes[0].with_suffix(suffix)):
                with archive.open(name) as source, (folder / f"zones{suffix}").open("wb") as copy:
                    shutil.copyfileobj(source, copy)
    return folder / "zones.shp"
