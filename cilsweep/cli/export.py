"""`cilsweep export`: a store's tracks, measures or whole contents in another format."""

import argparse
import sys
from pathlib import Path

from cilanalysis.export.files import FORMATS, check_target, write_netcdf, write_table
from cilsweep.model.errors import InputError


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="cilsweep export",
        description="Write a store's tracks or per-run measures as a table, or all as NetCDF.",
        epilog="example: cilsweep export scan.zarr tracks.csv delta_myo=0.4 replicate=0,1,2",
    )
    parser.add_argument("store", metavar="STORE", type=Path)
    parser.add_argument("out", metavar="OUT", type=Path, help="a .csv, .parquet or .nc file")
    parser.add_argument("words", metavar="key=value", nargs="*", help="export only these runs")
    parser.add_argument(
        "--measures", action="store_true", help="a row of measures for each run, not the tracks"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace OUT if it exists")
    options = parser.parse_intermixed_args(arguments)
    store, out = options.store.expanduser(), options.out.expanduser()
    check_target(out, FORMATS[:2] if options.measures else FORMATS, options.overwrite)

    from cilanalysis.export import tidy
    from cilanalysis.store_format import DONE
    from cilsweep.runner.selection import damage_error, open_whole, select
    from cilsweep.store.metadata import read_description

    geometry = read_description(store).geometry
    ds = open_whole(store)
    chosen = select(ds, options.words)
    ds = ds.isel({dim: at for dim, at in chosen.items() if len(at) < ds.sizes[dim]})
    runs, done = ds["status"].size, int((ds["status"] == DONE).sum())
    if not done:
        raise InputError(f"none of these {runs:,} runs is done; see `cilsweep status`")
    try:
        if out.suffix.lower() == ".nc":
            write_netcdf(out, ds)
            written = f"{done:,} runs"
        else:
            pieces = tidy.run_measures(ds) if options.measures else tidy.tracks(ds)
            written = f"{write_table(out, pieces, ds.attrs):,} rows of {done:,} runs"
    except RuntimeError as error:
        if "blosc" not in str(error):
            raise
        raise damage_error(store, error) from None
    if read_description(store).geometry != geometry:  # its chunks now stand for other runs
        out.unlink()
        raise InputError(f"{store} grew while it was read; export it again")
    print(f"Wrote {written} to {out}")
    if done < runs:
        print(f"{runs - done:,} runs are pending or failed, and are left out.", file=sys.stderr)
    return int(done < runs)
