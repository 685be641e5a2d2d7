"""Time schemes on single cells, against Douanla Lontsi (2017).

python pipelines/studies/cell_schemes.py accuracy   # Tables 5.1 and 5.2, and Table 3 of chapter 3
python pipelines/studies/cell_schemes.py critical   # the longest stable steps
python pipelines/studies/cell_schemes.py cost       # processor time against accuracy
"""

import sys
import time
from functools import cache
from math import ceil
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

import heartorso

BR, TNNP = "beeler-reuter", "ten-tusscher-2004"
BEAT_MS = 396.0

UPSTROKE_MS = 30.0
"""The largest error of a beat falls before this."""

EQUILIBRIUM = {
    BR: {
        "V": -84.57375612,
        "m": 0.01098196872,
        "h": 0.9877211755,
        "j": 0.9748381390,
        "d": 0.002970724663,
        "f": 0.9999813339,
        "x1": 0.005628650571,
        "Ca": 1.782007216e-7,
    },
    TNNP: {"V": -86.4531, "Ca_i": 3.42984e-5, "Ca_SR": 0.0956982, "Na_i": 11.6, "K_i": 138.3},
}

# None is an unstable run. Two misprints are repaired: Crank-Nicolson at 0.025 reads 6.66e-3, and
# RL3 at 0.00625 has changed places with AB3.
STEPS_5_1 = (0.2, 0.1, 0.05, 0.025, 0.0125, 0.00625)
TABLE_5_1 = {
    "rl2": (0.251, 0.107, 3.35e-2, 8.88e-3, 2.23e-3, 5.60e-4),
    "rl3": (0.148, 4.07e-2, 6.34e-3, 7.57e-4, 9.07e-5, 1.13e-5),
    "rl4": (None, 5.86e-2, 4.58e-3, 2.61e-4, 1.62e-5, 9.94e-7),
    "eab2": (0.284, 9.26e-2, 2.31e-2, 5.39e-3, 1.29e-3, 3.17e-4),
    "eab3": (0.516, 9.17e-2, 1.09e-2, 1.17e-3, 1.40e-4, 1.72e-5),
    "eab4": (None, 0.119, 8.96e-3, 4.33e-4, 2.67e-5, 1.73e-6),
    "crank-nicolson": (4.11e-2, 1.13e-2, 2.65e-3, 6.66e-4, 1.68e-4, 4.25e-5),
    "bdf3": (4.09e-2, 1.04e-2, 2.29e-3, 3.84e-4, 5.25e-5, 2.01e-5),
    "bdf4": (4.98e-2, 1.27e-2, 2.02e-3, 1.93e-4, 3.52e-5, 2.01e-5),
    "rk4": (None, None, None, 4.65e-5, 2.67e-6, 1.65e-7),
}

STEPS_5_2 = (0.025, 0.0125, 0.00625)
TABLE_5_2 = {
    "rl2": (2.20e-2, 5.75e-3, 1.45e-3),
    "rl3": (6.53e-3, 8.03e-4, 9.87e-5),
    "rl4": (5.85e-3, 3.22e-4, 2.37e-5),
    "eab2": (2.14e-2, 5.12e-3, 1.26e-3),
    "eab3": (7.06e-3, 7.59e-4, 8.23e-5),
    "eab4": (8.45e-3, 3.68e-4, 2.84e-5),
    "crank-nicolson": (3.11e-3, 7.83e-4, 1.86e-4),
    "bdf3": (2.59e-3, 3.93e-4, 6.48e-5),
    "bdf4": (2.32e-3, 1.95e-4, 3.39e-5),
}

TABLE_3 = {
    **{"ab2": (5.32e-6,), "ab3": (4.33e-8,), "ab4": (8.69e-10,)},
    **{"eab2": (7.90e-6,), "eab3": (7.00e-8,), "eab4": (1.16e-9,)},
    **{"ieab2": (8.55e-6,), "ieab3": (4.44e-8,), "ieab4": (7.30e-10,)},
}

CRITICAL_MS = {
    BR: {
        **{"rl2": 0.323, "rl3": 0.200, "rl4": 0.149, "eab2": 0.424, "eab3": 0.203, "eab4": 0.123},
        **{"ieab2": 0.121, "ieab3": 0.103, "ieab4": 0.133},
        **{"ab2": 0.0124, "ab3": 0.00679, "ab4": 0.00372, "rk4": 0.0338},
    },
    TNNP: {
        **{"rl2": 0.120, "rl3": 0.148, "rl4": 0.111, "eab2": 0.233, "eab3": 0.108, "eab4": 0.0756},
        **{"ieab2": 0.103, "ieab3": 0.123, "ieab4": 0.106},
    },
}

TIMED = ("rl1", "rl2", "rl3", "rl4", "eab2", "eab3", "eab4", "rk4", "gear", "bdf4", "dc3-bdf2")


def stimulus(time_ms: float) -> float:
    """A bump with four derivatives, so that it costs no scheme its order (equation 5.5)."""
    x = abs(time_ms - 20)
    if x >= 1:
        return 0.0
    return 50 * (1 - 630 * (x**9 / 9 - x**8 / 2 + 6 * x**7 / 7 - 2 * x**6 / 3 + x**5 / 5))


@cache
def equilibrium(cell: str) -> dict[str, float]:
    """The gates that are not listed are where a quiet cell takes them."""
    listed = EQUILIBRIUM[cell]
    quiet = heartorso.single_cell(
        cell, scheme="rl1", step_ms=0.5, duration_ms=2000, stimulus=[], initial=listed
    )
    return {name: values[-1] for name, values in quiet.states.items()} | listed


def potential(cell: str, scheme: str, step_ms: float, duration_ms: float) -> np.ndarray | None:
    """None if the run blows up."""
    try:
        return heartorso.single_cell(
            cell,
            scheme=scheme,
            step_ms=step_ms,
            duration_ms=step_ms * ceil(duration_ms / step_ms - 1e-6),
            stimulus=stimulus,
            initial=equilibrium(cell),
        ).vm_mv
    except heartorso.ComputationError:
        return None


reference = cache(lambda cell, step_ms, duration_ms: potential(cell, "rk4", step_ms, duration_ms))


def distance(coarse: np.ndarray | None, exact: np.ndarray) -> float | None:
    """The thesis's error: a cubic through each block of three steps, against the reference."""
    if coarse is None:
        return None
    ratio = (len(exact) - 1) // (len(coarse) - 1)
    blocks = np.lib.stride_tricks.sliding_window_view(coarse, 4)[::3]
    cubics = np.polynomial.polynomial.polyfit(np.arange(4), blocks.T, 3)
    between = np.polynomial.polynomial.polyval(np.arange(3 * ratio) / ratio, cubics)
    return float(abs(between.ravel() - exact[:-1]).max() / abs(exact).max())


def error(cell: str, scheme: str, step_ms: float, duration_ms: float = UPSTROKE_MS) -> float | None:
    exact = reference(cell, 0.2 / 256 if step_ms > 0.002 else step_ms / 4, duration_ms)
    return distance(potential(cell, scheme, step_ms, duration_ms), exact)


def critical_step(cell: str, scheme: str, steps_ms: np.ndarray, duration_ms: float) -> float:
    """The last of these steps before the first that blows up. Some longer ones survive again."""
    for k, step_ms in enumerate(steps_ms):
        if potential(cell, scheme, step_ms, duration_ms) is None:
            return steps_ms[k - 1] if k else np.nan
    return np.inf


def accuracy() -> Figure:
    figure = Figure((11, 4.8), layout="constrained")
    axes = figure.subplots(1, 2, sharey=True)
    for name, cell, steps, table, duration_ms, plot in (
        ("Table 5.1", BR, STEPS_5_1, TABLE_5_1, BEAT_MS, axes[0]),
        ("Table 5.2", TNNP, STEPS_5_2, TABLE_5_2, BEAT_MS, axes[1]),
        ("Chapter 3, Table 3", BR, (0.001,), TABLE_3, UPSTROKE_MS, None),
    ):
        print(f"\n{name}, {cell}: the thesis / ours\n")
        print("| Step (ms) | " + " | ".join(map(str, steps)) + " |\n|---|" + "---|" * len(steps))
        for scheme, published in table.items():
            ours = [error(cell, scheme, step_ms, duration_ms) for step_ms in steps]
            pairs = (" / ".join(map(_shown, pair)) for pair in zip(published, ours, strict=True))
            print(f"| {scheme} | " + " | ".join(pairs) + " |")
            if plot:
                (line,) = plot.loglog(steps, np.array(ours, float), label=scheme)
                plot.loglog(steps, np.array(published, float), "o", color=line.get_color())
        if plot:
            plot.set(title=f"{name}, {cell}", xlabel="Step (ms)")
            plot.set_xticks(steps, map(str, steps))
            plot.xaxis.set_minor_formatter(NullFormatter())
    axes[0].set_ylabel("Relative error of V (lines: ours; dots: the thesis)")
    axes[0].legend(ncols=2)
    return figure


def critical() -> Figure:
    figure = Figure((11, 4), layout="constrained")
    print("| Cell | Scheme | The thesis (ms) | Ours (ms) | Difference |\n|---|---|---|---|---|")
    for plot, (cell, table) in zip(figure.subplots(1, 2), CRITICAL_MS.items(), strict=True):
        ours = []
        for scheme, published in table.items():
            # The exponential schemes fail in the upstroke, and the classical ones at rest.
            scan = np.arange(50, 500) / 1000, 2 * UPSTROKE_MS
            if scheme.startswith(("ab", "rk")):
                scan = published * np.arange(0.9, 1.3, 0.03), BEAT_MS
            ours.append(step := critical_step(cell, scheme, *scan))
            print(f"| {cell} | {scheme} | {published} | {step:.3g} | {step / published - 1:+.0%} |")
        plot.bar(list(table), ours, label="Ours")
        plot.plot(list(table.values()), "ko", label="The thesis")
        plot.set(title=cell, ylabel="Critical step (ms)")
        plot.tick_params(axis="x", rotation=45)
        plot.legend()
    return figure


def cost() -> Figure:
    figure, targets = Figure((7.5, 5), layout="constrained"), (1e-1, 1e-2, 1e-3, 1e-4, 1e-5)
    plot, exact = figure.subplots(), reference(BR, 0.2 / 256, UPSTROKE_MS)
    print(f"Processor time (ms) for the first {UPSTROKE_MS:g} ms of a {BR} beat\n")
    print("| Error | " + " | ".join(map(_shown, targets)) + " |\n|---|" + "---|" * len(targets))
    for k, scheme in enumerate(TIMED):
        potential(BR, scheme, 0.01, 0.1)  # Compiling is not timed.
        runs = []
        for step_ms in 0.2 / 2 ** np.arange(8):
            start = time.process_time()
            coarse = potential(BR, scheme, step_ms, UPSTROKE_MS)
            if coarse is not None:
                runs.append((1e3 * (time.process_time() - start), distance(coarse, exact)))
        spent, errors = np.array(runs).T
        plot.loglog(errors, spent, "o-" if k < 7 else "s--", label=scheme, markersize=4)
        needed = np.exp(np.interp(-np.log(targets), -np.log(errors), np.log(spent), right=np.nan))
        print(f"| {scheme} | " + " | ".join(f"{ms:.0f}".replace("nan", "") for ms in needed) + " |")
    plot.set(xlabel="Relative error of V", ylabel="Processor time (ms)", title=BR)
    plot.invert_xaxis()
    plot.legend(ncols=2)
    return figure


def _shown(value: float | None) -> str:
    return "unstable" if value is None else f"{value:.2e}"


if __name__ == "__main__":
    parts = {part.__name__: part for part in (accuracy, critical, cost)}
    if not set(sys.argv[1:]) <= set(parts):
        sys.exit(__doc__)
    Path("out-studies").mkdir(exist_ok=True)
    for name in sys.argv[1:] or parts:
        parts[name]().savefig(f"out-studies/cell_schemes_{name}.png", dpi=130)
