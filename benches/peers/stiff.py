"""Races a pulsemap binary against SciPy's stiff solvers, in points per CPU second at equal error.

    python benches/peers/stiff.py target/release/pulsemap

The plane is of a drug that binds its target, dosed weekly for ten weeks: the rate of binding against the
dose. SciPy gets the exact Jacobian, and the loosest tolerance at which it errs no more than pulsemap does.
"""

import argparse
import csv
import io
import resource
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import solve_ivp

Array = NDArray[np.float64]

SCENARIO = """
parameters = { kon = 1e4, dose = 10 }
initial = { drug = "dose", target = 5, bound = 0 }
definitions = { binding = "kon*(drug*target - 0.001*bound)" }
pulse = [{ every = 7, set = { drug = "drug + dose" } }]

[equations]
drug = "-0.1*drug - binding"
target = "1 - 0.2*target - binding"
bound = "binding - 0.05*bound"
"""
STATES, DOSES, INTERVAL = ("drug", "target", "bound"), 10, 7.0
SIDE, SAMPLES = 128, 16
TOLERANCES = [10 ** (-k / 2) for k in range(6, 21)]


def by_pulsemap(binary: Path) -> tuple[list[dict[str, str]], float]:
    """The rows, and the CPU seconds of the whole process."""
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "binding.toml").write_text(SCENARIO)
        plane = f"--sweep kon=1e3:1e6:{SIDE}:log --sweep dose=1:30:{SIDE} --pulses {DOSES}"
        words = f"ensemble binding.toml {plane} --device cpu --no-plot --csv -".split()
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        done = subprocess.run(
            [binary.resolve(), *words], cwd=scratch, capture_output=True, text=True, check=True
        )
        seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    return list(csv.DictReader(io.StringIO(done.stdout))), seconds


def by_scipy(method: str, rtol: float, kon: float, dose: float) -> Array:
    def rates(_: float, state: Array) -> list[float]:
        drug, target, bound = state
        binding = kon * (drug * target - 0.001 * bound)
        return [-0.1 * drug - binding, 1 - 0.2 * target - binding, binding - 0.05 * bound]

    def jacobian(_: float, state: Array) -> Array:
        gradient = kon * np.array([state[1], state[0], -0.001])
        return np.outer([-1, -1, 1], gradient) - np.diag([0.1, 0.2, 0.05])

    state = np.array([dose, 5.0, 0.0])
    for _ in range(DOSES):
        solution = solve_ivp(rates, (0, INTERVAL), state, method, jac=jacobian, rtol=rtol, atol=1e-3 * rtol)
        state = solution.y[:, -1] + [dose, 0, 0]
    return state


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("binary", type=Path)
    rows, seconds = by_pulsemap(parser.parse_args().binary)
    sample = [rows[k] for k in np.random.default_rng(1).choice(len(rows), SAMPLES, replace=False)]
    points = [(float(row["kon"]), float(row["dose"])) for row in sample]
    truth = np.array([by_scipy("LSODA", 1e-12, *point) for point in points])

    def error(found: Array) -> float:
        """The median over the sample of the worst state's relative error."""
        return float(np.median(np.abs(found / truth - 1).max(axis=1)))

    own_rate, own_error = (
        len(rows) / seconds,
        error(np.array([[float(r[s]) for s in STATES] for r in sample])),
    )
    stiff = sum(row["method"] == "stiff" for row in rows) / len(rows)
    print(f"pulsemap {own_rate:9.1f} points/s, error {own_error:.1e}; {stiff:.0%} of the points were stiff")
    for method in ("LSODA", "Radau"):
        for rtol in TOLERANCES:
            begun = time.process_time()
            found = error(np.array([by_scipy(method, rtol, *point) for point in points]))
            rate = SAMPLES / (time.process_time() - begun)
            if found <= own_error:
                break
        print(f"{method:8} {rate:9.1f} points/s, error {found:.1e} at rtol {rtol:.0e}", end="; ")
        print(f"pulsemap has {own_rate / rate:.0f} times its rate")


main()
