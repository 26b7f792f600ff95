"""One reader for the tables that loggers, oscilloscopes and spreadsheets write."""

from fe_thermo.io.records.tables.clock import Clock, read_clock
from fe_thermo.io.records.tables.files import read_table
from fe_thermo.io.records.tables.table import DataTable

__all__ = ["Clock", "DataTable", "read_clock", "read_table"]
