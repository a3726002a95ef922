"""`emgdl examples`."""

from pathlib import Path

from emgdl.cohorts.published import Emgdb
from emgdl.utils import storage


def copy_examples(folder: Path, *, overwrite: bool) -> None:
    cohort = Emgdb()
    names = [f"{record.name}{kind}" for record in cohort.records() for kind in (".hea", ".dat")]
    storage.check_outputs(*(folder / name for name in names), overwrite=overwrite)
    storage.write_all({folder / name: (cohort.root / name).read_bytes() for name in names})
    print(f"Wrote three recordings to {folder}. They are PhysioNet's, doi:10.13026/C24S3D.")
