import json
import subprocess
import warnings
from pathlib import Path

import numpy as np
import pulsemap
import pytest
import xarray as xr
from pulsemap._command import program

LOGISTIC = {
    "parameters": {"r": np.float64(3.2)},
    "initial": {"x": 0.3},
    "equations": {"x": "0"},
    "pulse": [{"every": 1, "set": {"x": "r*x*(1 - x)"}}],
}


def test_a_map_has_named_axes_and_words_for_its_codes():
    result = pulsemap.map("algae-fish", sweep={"p": "0.3:0.6:2", "q": np.array([-0.9, 0.1, 2.0])})
    assert result.regime.dims == ("p", "q")
    assert result.order.sel(p=0.6).values.tolist() == [1, 1, 2]
    assert pulsemap.labels(result.extinct).sel(p=0.3).values.tolist() == ["F", "", ""]
    assert (pulsemap.labels(result.regime) == "periodic").all()
    assert "[equations]" in result.attrs["scenario"]


def test_every_study_takes_a_dict():
    assert float(pulsemap.map(LOGISTIC).lyapunov) == pytest.approx(np.log(0.16) / 2, rel=1e-4)
    assert float(pulsemap.existence(LOGISTIC).multiplier_re) == pytest.approx(-1.2, rel=1e-4)
    assert float(pulsemap.ensemble(LOGISTIC, pulses=1).x) == pytest.approx(0.672)
    assert pulsemap.bifurcation(LOGISTIC, sweep={"r": [2, 2.5]}, record=7).x_after.shape == (2, 7)
    assert float(pulsemap.simulate(LOGISTIC, pulses=1).x[-1]) == pytest.approx(0.672)
    assert float(pulsemap.orbit(LOGISTIC, order=2).multiplier_re[0]) == pytest.approx(0.16)
    assert float(pulsemap.boundary(LOGISTIC, sweep={"r": "2.5:3.3:8"}).r[0]) == pytest.approx(3)
    power = pulsemap.spectrum(LOGISTIC, samples=4096)
    assert float(power.frequency[power.x.argmax("row")]) == pytest.approx(0.5)


def test_points_and_starts_become_dimensions():
    result = pulsemap.ensemble(LOGISTIC, pulses=1, points={"r": [1, 2, 4]}, start=[{"x": 0.5}, {"x": 0.25}])
    assert result.x.dims == ("point", "start")
    assert result.r.values.tolist() == [1, 2, 4]
    assert result.x.isel(point=2).values.tolist() == [1, 0.75]


def test_a_named_study_keeps_its_figures_and_tables(tmp_path):
    coarse = {"p": "0.1:0.9:4", "q": "-0.9:3:4"}
    assert pulsemap.run("algae-fish", "figure-6", sweep=coarse, output=tmp_path, plot=True).orbits.size == 16
    assert (tmp_path / "existence.png").exists()
    kinds = pulsemap.labels(pulsemap.open_result(tmp_path, table="curves").kind)
    assert set(kinds.values) == {"transcritical", "flip"}


def test_errors_and_warnings_carry_the_command_lines_words():
    printed = subprocess.run(
        [program(), "map", "algae-fish", "--set", "tua=1"], capture_output=True, text=True
    )
    with pytest.raises(pulsemap.InputError) as raised:
        pulsemap.map("algae-fish", set={"tua": 1})
    assert printed.stderr == f"error: {raised.value}\n"
    with pytest.raises(pulsemap.PulsemapError, match="no orbit of order 2"):
        pulsemap.orbit(LOGISTIC, set={"r": 2.5}, order=2)
    with pytest.warns(pulsemap.PulsemapWarning, match="beyond the threshold"):
        pulsemap.ensemble("algae-fish", set={"A": 0.5}, until=1)


def test_progress_is_shown_on_request(capsys):
    pulsemap.map(LOGISTIC, progress=True)
    assert "points" in capsys.readouterr().err


def test_xarray_alone_opens_a_store_and_a_partial_one_does_not_pass(tmp_path):
    flags = {"sweep": {"r": "2:3.5:6"}, "tile": 2, "store": "f16", "output": tmp_path}
    with pytest.raises(pulsemap.PulsemapError, match="incomplete: 1 of 3"):
        pulsemap.map(LOGISTIC, tiles="0-1", **flags)
    with warnings.catch_warnings(action="error"):
        partial = xr.open_zarr(tmp_path / "data.zarr")
    assert partial.attrs["complete"] is False
    assert partial.regime.values.tolist() == [0, 0, 0, 0, -1, -1]
    assert pulsemap.map(LOGISTIC, **flags).period.dtype == np.float16


def test_tables_are_groups_of_the_store(tmp_path):
    coarse = {"p": "0.1:0.9:4", "q": "-0.9:3:4"}
    pulsemap.run("algae-fish", "figure-6", sweep=coarse, output=tmp_path / "map")
    curves = xr.open_zarr(tmp_path / "map/data.zarr", group="tables/curves")
    tree = xr.open_datatree(tmp_path / "map/data.zarr", engine="zarr")
    assert curves.sizes["row"] > 4
    assert tree["tables/curves"].kind.values.tolist() == curves.kind.values.tolist()
    assert tree["tables/curves"].to_dataset(inherit=False).p.values.tolist() == curves.p.values.tolist()

    pulsemap.orbit(LOGISTIC, order=2, output=tmp_path / "orbit")
    tree = xr.open_datatree(tmp_path / "orbit/data.zarr", engine="zarr")
    assert tree["tables/path"].x.size == pulsemap.open_result(tmp_path / "orbit", table="path").sizes["row"]


@pytest.mark.parametrize("store", [None, "f16"])
def test_a_result_goes_into_netcdf_and_back(tmp_path, store):
    result = pulsemap.map(LOGISTIC, sweep={"r": [0.5, 3.2, 3.9]}, store=store)
    result.isel(r=slice(0, 3)).to_netcdf(tmp_path / "map.nc")
    with xr.open_dataset(tmp_path / "map.nc") as back:
        xr.testing.assert_equal(back, result)
        assert pulsemap.labels(back.regime).values.tolist() == ["periodic", "periodic", "chaotic"]
        assert json.loads(back.attrs["settings"]) == result.attrs["settings"]
    assert result.attrs["settings"]["store"] == dict(result.attrs["settings"])["store"] == store
    assert [column["name"] for column in result.attrs["columns"]][:2] == ["regime", "order"]


def test_a_result_of_the_first_format_still_opens_as_a_tree():
    stores = list((Path(__file__).parents[2] / "tests/stored/v1").glob("*/data.zarr"))
    assert stores
    for store in stores:
        assert xr.open_datatree(store, engine="zarr").attrs["format_version"] == 1
