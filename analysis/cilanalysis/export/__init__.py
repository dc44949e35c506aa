"""Writing results in formats that other programs read, a piece at a time."""

from cilanalysis.export.files import FORMATS, check_target, write_table
from cilanalysis.export.netcdf import write_netcdf

__all__ = ["FORMATS", "check_target", "write_netcdf", "write_table"]
