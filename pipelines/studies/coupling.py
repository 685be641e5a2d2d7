"""What is lost by solving the torso only now and then, or never.

python pipelines/studies/coupling.py INPUT [KEY=VALUE]...
"""

import sys

import heartorso

SHORT_CUTS = {
    "Automatic interval": {"solver.coupling_ms": "auto"},
    "Every 2 ms": {"solver.coupling_ms": 2},
    "Monodomain": {"tissue.model": "monodomain"},
}


def errors(result: heartorso.Result, reference: heartorso.Result) -> tuple[float, float]:
    """The worst activation time's, as a share of the last one, and the ECG's in the L2 norm."""
    times, exact_times = (r.isochrones.activation_ms for r in (result, reference))
    return (
        float(abs(times - exact_times).max() / exact_times.max()),
        heartorso.difference(result, reference)["ecg_relative_error"],
    )


def main(case: heartorso.Case) -> None:
    anatomy = heartorso.segment(case)
    reference = heartorso.simulate(case.updated({"solver.coupling_ms": 0}), anatomy)
    print("| Coupling | Solves | Worst activation time | ECG |\n|---|---|---|---|")
    print(f"| Every step | {reference.summary['torso_solves']} | | |")
    for name, changes in SHORT_CUTS.items():
        result = heartorso.simulate(case.updated(changes), anatomy)
        times, ecg = errors(result, reference)
        print(f"| {name} | {result.summary['torso_solves']} | {times:.2%} | {ecg:.2%} |")


if __name__ == "__main__":
    main(heartorso.Case.read(sys.argv[1], sys.argv[2:]))
