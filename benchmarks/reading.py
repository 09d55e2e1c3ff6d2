"""Start-up, ingest and tables.

python -m benchmarks.reading --diary diary21.zip
python -m benchmarks.reading --diary diary15.zip --grouping CE-HG-Integ-2015.txt
python -m benchmarks.reading --gigabytes 5
"""

import argparse
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import cedist
from benchmarks.scale import in_new_process, peak_megabytes
from benchmarks.work import median_seconds
from cedist.synthetic.files import write_files

COPIED_UNITS = 100_000


def ingest(source, store):
    start = time.perf_counter()
    cedist.ingest(source, store)
    return time.perf_counter() - start, peak_megabytes()


def large_csv(folder, gigabytes):
    """A synthetic family file, its rows repeated under new NEWIDs."""
    small = write_files(folder / "small", [2021], "diary", COPIED_UNITS // 4, tables=["units"])
    header, *rows = small[0].read_bytes().splitlines(keepends=True)
    path, copies = folder / "large.csv", 0
    with path.open("wb") as file:
        file.write(header)
        while file.tell() < gigabytes * 1e9:
            copies += 1
            prefix = b"%d" % copies
            file.write(prefix + prefix.join(rows))
    return path, copies * len(rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--diary", help="a real Diary zip to ingest")
    parser.add_argument("--grouping", help="its year's grouping file, to time a table by REGION")
    parser.add_argument("--gigabytes", type=float, help="of one synthetic CSV to ingest")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    command = [sys.executable, "-m", "cedist", "--help"]
    seconds, _ = median_seconds(lambda: subprocess.run(command, capture_output=True, check=True), 5)
    print(f"cedist --help: {seconds:.2f} s")
    with tempfile.TemporaryDirectory() as scratch:
        stores = (Path(scratch, str(number)) for number in range(9))
        if options.diary:
            seconds, survey = median_seconds(lambda: cedist.ingest(options.diary, next(stores)), 3)
            print(f"ingest: {seconds:.2f} s")
        if options.diary and options.grouping:
            seconds, _ = median_seconds(lambda: str(survey.table(options.grouping, by="REGION")), 3)
            print(f"table: {seconds:.2f} s")
        if options.gigabytes:
            path, rows = large_csv(Path(scratch), options.gigabytes)
            seconds, peak = in_new_process(ingest, path, next(stores))
            gigabytes = path.stat().st_size / 1e9
            print(f"{gigabytes:.1f} GB, {rows:,} rows: {seconds:.0f} s, peak {peak:,.0f} MB")


if __name__ == "__main__":
    main()
