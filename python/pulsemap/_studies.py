"""A function for each study. All take a scenario, and the command's flags as keywords."""

import os
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import xarray as xr
from tqdm.auto import tqdm

from ._arguments import Scenario, flag_words, scenario_word
from ._cluster import compute_tiles
from ._command import Event, call, has_hardware, status, warn
from ._result import open_result

if TYPE_CHECKING:
    from distributed import Client

_ON_WORKERS = ("device", "threads")


class Study(Protocol):
    def __call__(
        self,
        scenario: Scenario,
        *,
        output: str | os.PathLike[str] | None = None,
        client: "Client | None" = None,
        plot: bool = False,
        progress: bool | None = None,
        **flags: Any,
    ) -> xr.Dataset: ...


_PARAMETERS = """

    scenario: a bundled name, the path of a scenario or .ode file, or a dict with a scenario file's tables.
    output: a folder to keep the result in, and to resume from. Without one it is returned in memory.
    client: a Dask client, on whose workers the tiles then run.
    plot: also draw the figures into `output`.
    progress: show a bar. By default it shows on a terminal and in a notebook.
    flags: the command's flags, such as `set={"tau": 0}`, `sweep={"p": "0:1:256"}` or `device="gpu"`.
"""


def _study(command: str, question: str) -> Study:
    def study(
        scenario: Scenario,
        *,
        output: str | os.PathLike[str] | None = None,
        client: "Client | None" = None,
        plot: bool = False,
        progress: bool | None = None,
        **flags: Any,
    ) -> xr.Dataset:
        return _compute(command, scenario, [], output, client, plot, progress, flags)

    study.__name__ = study.__qualname__ = command
    study.__doc__ = question + _PARAMETERS
    return study


map = _study("map", "Where the trajectory ends up: regime, order, period, exponent and cost.")
existence = _study("existence", "Which periodic orbits of an order exist, stable or not.")
ensemble = _study("ensemble", "The state after `until` or `pulses`, whichever is first.")
bifurcation = _study("bifurcation", "The attractor along one sweep.")
simulate = _study("simulate", "One trajectory, or a few.")
orbit = _study("orbit", "One periodic orbit, with its Floquet multipliers.")
boundary = _study("boundary", "Where the attractor bifurcates: points along one sweep, curves for two.")
spectrum = _study("spectrum", "The power spectrum after the transient.")


def run(
    scenario: Scenario,
    study: str,
    *,
    output: str | os.PathLike[str] | None = None,
    client: "Client | None" = None,
    plot: bool = False,
    progress: bool | None = None,
    **flags: Any,
) -> xr.Dataset:
    """One of a scenario's named studies. The other parameters are those of `map`."""
    return _compute("run", scenario, [study], output, client, plot, progress, flags)


def _compute(
    command: str,
    scenario: Scenario,
    studies: Sequence[str],
    output: str | os.PathLike[str] | None,
    client: "Client | None",
    plot: bool,
    progress: bool | None,
    flags: dict[str, Any],
) -> xr.Dataset:
    hidden = None if progress is None else not progress
    with (
        tempfile.TemporaryDirectory() as directory,
        tqdm(desc=command, unit=" points", unit_scale=True, leave=False, disable=hidden) as bar,
    ):
        scratch = Path(directory)
        folder = Path(output) if output is not None else scratch / "result"
        operands = ["--", scenario_word(scenario, scratch), *studies]
        figures = [] if plot else ["--no-plot"]

        def show(event: Event) -> None:
            warn(event)
            if event["event"] in ("start", "progress"):
                bar.total = event["total"]
                bar.update(event["done"] - bar.n)

        if client is None:
            call([command, f"--output={folder}", *figures, *flag_words(flags, scratch), *operands], show)
        else:
            flags = {**flags, "device": _device_on(client, flags.get("device") or "auto")}
            csv = {"csv": flags.pop("csv", None)}
            planning = [command, "--tiles=none", "--no-plot", *flag_words(flags, scratch)]
            call([*planning, f"--output={folder}", *operands], warn)
            _finish_on(client, folder, scratch, {name: flags.get(name) for name in _ON_WORKERS}, bar)
            # This reads every tile once, so that its doubts are reported as a local run's would be.
            call(["resume", *figures, *flag_words(csv, scratch), "--", folder], warn)
        dataset = open_result(folder)
        return dataset if output is not None else dataset.load()


def _finish_on(
    client: "Client", folder: Path, scratch: Path, flags: dict[str, Any], bar: "tqdm[Any]"
) -> None:
    report = status(folder)
    missing, each = report["missing"], report["points"] / max(report["tiles"], 1)
    bar.reset(report["points"])
    bar.update(each * (report["tiles"] - len(missing)))
    if missing:
        plan = scratch / "plan"
        call(["resume", "--tiles=none", "--no-plot", f"--output={plan}", "--", folder])
        # A Dask thread stands for one core, but a worker with cards feeds them with all of its host's.
        usual_threads = 1 if flags["device"] in ("cpu", "reference") else None
        words = flag_words({**flags, "threads": flags["threads"] or usual_threads}, scratch)
        compute_tiles(client, folder, plan, missing, words, lambda count: bar.update(each * count))


def _device_on(client: "Client", device: str) -> str:
    """`auto` is decided on a worker, which may have a card that the client lacks."""
    if device != "auto":
        return device
    return "hardware" if client.submit(has_hardware, pure=False).result() else "cpu"
