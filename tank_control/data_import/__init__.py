"""Logs as people have them: delimited text, workbooks, MATLAB and TDMS files, read into named columns."""

from tank_control.data_import.options import LogOptions
from tank_control.data_import.reader import read_table
from tank_control.data_import.table import Table

__all__ = ["LogOptions", "Table", "read_table"]
