"""Stored results as datasets."""

import os
from pathlib import Path

import numpy as np
import xarray as xr

from ._attributes import as_attribute
from ._command import PulsemapError, status


def open_result(folder: str | os.PathLike[str], *, table: str | None = None) -> xr.Dataset:
    """Opens a complete result lazily. `table` picks another of its tables, such as `"curves"`."""
    report = status(folder)
    if not report["complete"]:
        raise PulsemapError(
            f"{folder} is incomplete: {len(report['missing'])} of {report['tiles']} tiles are missing or "
            "damaged; run the same study again to finish it"
        )
    store = Path(folder, "data.zarr")
    if not store.exists():
        store = Path(folder)
    dataset: xr.Dataset = xr.open_zarr(
        store / "tables" / table if table else store, chunks=None, consolidated=table is None
    )
    if f"{table}_row" in dataset.dims:
        dataset = dataset.rename_dims({f"{table}_row": "row"})
    for variable in dataset.data_vars.values():
        if variable.dtype == np.float16:
            # netCDF has no half precision.
            variable.encoding["dtype"] = np.float32
    dataset.attrs = {name: as_attribute(value) for name, value in dataset.attrs.items()}
    return dataset


def labels(codes: xr.DataArray) -> xr.DataArray:
    """A coded variable, such as `regime`, `status` or `extinct`, as the words that a CSV would hold."""
    meanings = codes.attrs["flag_meanings"].split()
    # netCDF gives back a list of one as a number.
    masks = np.atleast_1d(codes.attrs["flag_masks"]).tolist() if "flag_masks" in codes.attrs else None

    def word(code: int) -> str:
        if masks is not None:
            return " ".join(name for name, mask in zip(meanings, masks, strict=True) if code & mask)
        return "" if code < 0 or meanings[code] == "none" else str(meanings[code])

    present, places = np.unique(codes.values, return_inverse=True)
    words = np.array([word(int(code)) for code in present], dtype=str)
    return xr.DataArray(words[places].reshape(codes.shape), codes.coords, codes.dims, name=codes.name)
