"""What the benchmarks share: fresh processes, turns, and tables."""

import json
import os
import platform
import resource
import subprocess
import sys
import venv
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path
from statistics import median
from typing import Any
from unittest.mock import patch

import psutil

import heartorso

Figures = dict[str, float]

PEERS = {"torchcor": "torchcor==1.0.6", "finitewave": "finitewave==0.9.3"}
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")


@dataclass(frozen=True)
class Options:
    scan: Path | None
    rounds: int
    peers: Path
    scratch: Path

    def ct(self) -> Path:
        phantom = self.scratch / "phantom.nii.gz"
        if not (self.scan or phantom.exists()):
            apart(_draw_phantom, phantom)
        return self.scan or phantom


def apart(function: Callable[..., Any], *arguments: Any, **environment: Any) -> Any:
    """Call a function in a new process, with some more variables in its environment."""
    with (
        patch.dict(os.environ, {name: str(value) for name, value in environment.items()}),
        ProcessPoolExecutor(1, get_context("spawn")) as pool,
    ):
        return pool.submit(function, *arguments).result()


def of_run(result: "heartorso.Result") -> Figures:
    """`loop` is the time loop with its probes. `set_up` is all else, but for imports."""
    summary, seconds = result.summary, result.summary["seconds"]
    return {
        "nodes": summary["heart_nodes"],
        "steps": summary["steps"],
        "loop": seconds["solve"],
        "set_up": sum(seconds.values()) - seconds["solve"],
        "peak_gb": peak_gb(resource.getrusage(resource.RUSAGE_SELF)),
    }


def peak_gb(usage: resource.struct_rusage) -> float:
    return usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e9 / 1024)


def node_steps_a_second(figures: Figures) -> float:
    return figures["nodes"] * figures["steps"] / figures["loop"]


def peer(name: str, options: Options, *arguments: object) -> Figures:
    """Run a peer's driver on one thread, in the peer's own environment."""
    home = options.peers / name
    python, installed = home / "bin" / "python", home / "installed"
    if not installed.exists():
        print(f"Installing {PEERS[name]} into {home}", file=sys.stderr)
        venv.create(home, with_pip=True)
        subprocess.run([python, "-m", "pip", "install", "-q", PEERS[name]], check=True)
        installed.touch()
    driver = Path(__file__).parent / "peers" / f"drive_{name}.py"
    command = [python, "-I", driver, *map(str, arguments)]
    printed = subprocess.check_output(command, env=os.environ | ONE_THREAD, text=True)
    return json.loads(printed.splitlines()[-1])


def in_turns(contestants: Mapping[Any, Callable[[], Figures]], rounds: int) -> dict[Any, Figures]:
    """The medians. Taking turns lets a busy spell of the machine slow everyone alike."""
    turns = [{name: run() for name, run in contestants.items()} for _ in range(rounds)]
    return {
        name: {key: median(turn[name][key] for turn in turns) for key in figures}
        for name, figures in turns[0].items()
    }


def print_table(head: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    head = list(head)
    for row in (head, ["---"] * len(head), *rows):
        print(f"| {' | '.join(map(str, row))} |")
    print(flush=True)


def hardware() -> str:
    described = Path("/proc/cpuinfo")
    lines = described.read_text().splitlines() if described.exists() else []
    facts = {key.strip(): value.strip() for key, _, value in (x.partition(":") for x in lines)}
    vectors = [name for name in ("avx512f", "avx2") if name in facts.get("flags", "").split()]
    processor = facts.get("model name", platform.processor())
    return (
        f"{processor} ({', '.join(vectors) or platform.machine()}), "
        f"{os.cpu_count()} cores, {psutil.virtual_memory().total / 2**30:.0f} GB, "
        f"Python {platform.python_version()}, heartorso {heartorso.__version__}"
    )


def _draw_phantom(path: Path) -> None:
    from heartorso.imaging import write_phantom

    write_phantom(path)
