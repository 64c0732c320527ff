"""Which reader takes which file."""

from collections.abc import Callable
from pathlib import Path

from fecgnet.io.contents import Contents, Options
from fecgnet.io.edf import read_edf
from fecgnet.io.wfdb_record import read_wfdb

# Where several files share a stem, the earlier suffix is the record.
READERS: dict[str, Callable[[Path, Options], Contents]] = {
    ".hea": read_wfdb,
    ".edf": read_edf,
    ".bdf": read_edf,
}
