"""Measure the figures of docs/performance.md, and print them as Markdown.

python pipelines/benchmarks/run.py [PART ...] [--scan CT] [--rounds N] [--peers FOLDER]

Leave the machine idle. The contestants take turns, each run in a process of its own, and the
tables hold medians. The peers are installed, once, into environments of their own (3 GB).
"""

import argparse
import os
import tempfile
from pathlib import Path

import block
import fitting
import forward
import growth
import ionic
import kernel
import linalg
import people
import routines
import scaling
import slab
import strips
import whole
from timing import Options, hardware

PARTS = {
    "slab": slab,
    "block": block,
    "kernel": kernel,
    "linalg": linalg,
    "scaling": scaling,
    "growth": growth,
    "routines": routines,
    "forward": forward,
    "fitting": fitting,
    "strips": strips,
    "people": people,
    "whole": whole,
    "ionic": ionic,
}


def main() -> None:
    """Run the parts that the command line names, or all of them."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}")
    parser.add_argument("--scan", type=Path, help="a chest CT; the phantom if none is given")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--peers", type=Path, default=Path("out-peers"), help="their environments")
    given = parser.parse_args()
    if unknown := set(given.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()!r}. Choose from {', '.join(PARTS)}.")
    if given.scan and not given.scan.exists():
        parser.error(f"{given.scan} does not exist.")
    print(hardware())
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["HEARTORSO_CACHE"] = str(Path(scratch, "cache"))
        options = Options(given.scan, max(given.rounds, 1), given.peers.resolve(), Path(scratch))
        for name in given.parts or PARTS:
            print(f"\n## {PARTS[name].__doc__.splitlines()[0]}\n", flush=True)
            PARTS[name].main(options)


if __name__ == "__main__":
    main()
