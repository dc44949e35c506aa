"""`cilsweep export`: a store's tracks, measures or whole contents in another format."""

import argparse
import sys

from cilanalysis.export.files import FORMATS, check_target, write_netcdf, write_table
from cilsweep.cli.arguments import key_values, user_path
from cilsweep.model.errors import InputError


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="cilsweep export",
        description="Write a store's tracks or per-run measures as a table, or all as NetCDF.",
        epilog="example: cilsweep export scan.zarr tracks.csv delta_myo=0.4 replicate=0,1,2",
    )
    parser.add_argument("store", metavar="STORE", type=user_path)
    parser.add_argument("out", metavar="OUT", type=user_path, help="a .csv, .parquet or .nc file")
    parser.add_argument("words", metavar="key=value", nargs="*", help="export only these runs")
    parser.add_argument(
        "--measures", action="store_true", help="a row of measures for each run, not the tracks"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace OUT if it exists")
    options = parser.parse_intermixed_args(arguments)
    store, out = options.store, options.out
    check_target(out, FORMATS[:2] if options.measures else FORMATS, options.overwrite)

    from cilanalysis.export import tidy
    from cilanalysis.selection import subset
    from cilanalysis.store_format import DONE
    from cilsweep.runner.stored import StoredSweep

    stored = StoredSweep.read(store)
    ds = subset(stored.open(), key_values(options.words))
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
        raise stored.damage_error(error) from None
    if stored.has_grown():
        out.unlink()
        raise InputError(f"{store} grew while it was read; export it again")
    print(f"Wrote {written} to {out}")
    if done < runs:
        print(f"{runs - done:,} runs are pending or failed, and are left out.", file=sys.stderr)
    return int(done < runs)
