"""Like quantities are converted to one unit wherever they meet, and unlike ones are refused."""

from pathlib import Path

import numpy as np
import pytest
import xarray

from ksepl_cli import InputError, fit, run
from ksepl_cli.spec.options import read_options
from ksepl_cli.spec.runs import read_runs

T, X = np.linspace(0, 4, 21), np.arange(10.0, 41, 2)
U = sum(np.exp(-0.5 * k**2 * T[:, None]) * np.sin(k * X) for k in (0.2, 0.33))


def saved(name="data.nc", **arrays):
    """Each array is its dimensions as letters, its values and its unit."""
    variables = {key: (tuple(axes), values, {"units": unit}) for key, (axes, values, unit) in arrays.items()}
    xarray.Dataset(variables).to_netcdf(name)
    return Path(name)


def read(*paths, **flags):
    options = read_options(flags)
    return [record for runs in read_runs(paths, options.hints, options.pde()) for record in runs]


def plate(y_unit, x_unit="m"):
    u = np.random.default_rng(0).standard_normal((len(T), len(X), len(X)))
    y = (X / 1000).astype(np.float32)
    return saved(t=("t", T, "s"), x=("x", X, x_unit), y=("y", y, y_unit), u=("txy", u, "K"))


def test_like_axes_get_the_first_ones_unit_before_a_part_is_selected():
    (record,) = read(plate("km"), equation="u_t = D*lap(u)", select="y=19:31,t=1:")
    assert record.units == {"t": "s", "x": "m", "y": "m", "u": "K"}
    assert record.axes["y"] == pytest.approx([20, 22, 24, 26, 28, 30], rel=1e-6)
    assert np.ptp(np.diff(record.axes["y"])) < 1e-12
    assert "Converted y from km to m." in record.notes


@pytest.mark.parametrize("equation", ["u_t = D*lap(u)", "u_t = D*(u_xx + u_yy)", "u_t = D*u_xx + D*u_yy"])
def test_unlike_axes_are_refused_if_the_equation_compares_them(equation):
    with pytest.raises(InputError, match="x in 'm' and y in 'hPa'"):
        read(plate("hPa"), equation=equation)
    (record,) = read(plate("hPa"), equation="u_t = Dx*u_xx + Dy*u_yy")
    assert record.units["y"] == "hPa"
    (record,) = read(plate("degrees_north", "degrees_east"), equation=equation)
    assert "equator" in record.notes[-1]


def test_runs_in_different_units_are_fitted_together():
    first = saved("a.nc", t=("t", T, "s"), x=("x", X, "mm"), u=("tx", U, "degC"))
    second = saved("b.nc", t=("t", T / 60, "min"), x=("x", X / 10, "cm"), u=("tx", 1.8 * -U + 32, "degF"))
    assert np.allclose(read(first, second)[1].fields["u"], -U)
    result = fit([first, second], equation="u_t = D*u_xx")
    assert result.estimates["D"] == pytest.approx(0.5, rel=1e-3)
    assert result.units == {"D": "mm^2/s"}
    assert run(result.config).estimates == pytest.approx(result.estimates, rel=1e-5)


def test_runs_in_unlike_units_are_refused():
    first = saved("a.nc", t=("t", T, "s"), x=("x", X, "mm"), u=("tx", U, "mM"))
    second = saved("b.nc", t=("t", T, "s"), x=("x", X, "mm"), u=("tx", U, "mm"))
    with pytest.raises(InputError, match=r"b\.nc: has u in 'mm'.*'mM'"):
        read(first, second)


def test_fields_are_converted_only_if_the_equation_compares_them():
    path = saved(t=("t", T, "s"), x=("x", X, "mm"), A=("tx", U, "mM"), B=("tx", 1000 * U, "uM"))
    (record,) = read(path, equation="A_t = -k*A; B_t = k*A + D*B_xx")
    assert np.allclose(record.fields["B"], U)
    (record,) = read(path, equation="A_t = -k*A; B_t = Y*k*A + D*B_xx")
    assert record.units["B"] == "uM"


def test_inputs_and_deviations_follow_their_field():
    others = {"air": ("t", 273.15 + T, "K"), "sd": ("tx", np.full_like(U, 0.1), "K"), "lamp": ("t", 3000 + T, "K")}
    path = saved(t=("t", T, "s"), x=("x", X, "mm"), u=("tx", U, "degC"), **others)
    (record,) = read(path, equation="u_t = D*u_xx - h*(u - air) + a*lamp^4", sigma="sd")
    assert np.allclose(record.inputs["air"][:, 0], T)
    assert np.allclose(record.inputs["sd"], 0.1)
    assert np.allclose(record.inputs["lamp"][:, 0], 3000 + T)


def test_the_end_of_a_name_in_the_equation_is_no_unit():
    np.savez("data.npz", t=T, x=X, c_m=U, c_in=T)
    (record,) = read(Path("data.npz"), equation="c_t = D*c_xx + k*(c_in - c)", field="c=c_m")
    assert np.array_equal(record.inputs["c_in"][:, 0], T)

    rows = [f"{t},{level},{t}" for t, level in zip(T, U[:, 0], strict=True)]
    Path("data.csv").write_text("\n".join(["t,h (m),level_in", *rows]))
    (record,) = read(Path("data.csv"), equation="h_t = k*(level_in - h)")
    assert np.array_equal(record.inputs["level_in"], T)
