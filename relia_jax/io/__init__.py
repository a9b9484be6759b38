"""Reading tables as people save them, and the histories and PSDs that they hold."""

from relia_jax.io.reader import read_table
from relia_jax.io.records import History, PSDTable, read_history, read_psd
from relia_jax.io.table import DataTable

__all__ = ["DataTable", "History", "PSDTable", "read_history", "read_psd", "read_table"]
