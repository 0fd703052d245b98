"""Published data, against maximum likelihood estimates that were found by plain quadrature."""

import numpy as np
import pandas as pd
import pytest

import steinman


def from_angles(azimuth, elevation):
    azimuth, elevation = np.radians(azimuth), np.radians(elevation)
    horizontal = np.cos(elevation)
    return np.stack(
        [horizontal * np.cos(azimuth), horizontal * np.sin(azimuth), np.sin(elevation)], -1
    )


@pytest.fixture(scope="module")
def data(shared):
    folder = shared / "data"
    quakes = pd.read_csv(folder / "quakes.csv")
    wrists = pd.read_csv(folder / "drill.csv").query("Joint == 'Wrist'").dropna()
    phi = pd.read_csv(folder / "tim8.csv")["phi"]
    return {
        "quakes": from_angles(quakes["long"], quakes["lat"]),
        "gokent": from_angles(*np.loadtxt(folder / "gokent_example.txt").T),
        "gobing": from_angles(*np.loadtxt(folder / "gobing_example.txt").T),
        "drill": wrists[["Q1", "Q2", "Q3", "Q4"]],
        "tim8": np.column_stack([np.cos(phi), np.sin(phi)]),
    }


def assert_digits(found, expected):
    assert f"{found:.{len(expected.partition('.')[2])}f}" == expected


@pytest.mark.parametrize(
    ("file", "name", "direction", "figures"),
    [
        ("quakes", "vmf", ("179.4111", "-20.7474"), {"kappa": "113.0614"}),
        ("quakes", "watson", ("179.4579", "-20.7564"), {"kappa": "57.648"}),
        ("quakes", "kent", ("179.391", "-20.730"), {"kappa": "131.67", "beta": "25.27"}),
        ("gokent", "vmf", ("359.153", "55.033"), {"kappa": "11.7719"}),
        ("gokent", "watson", ("3.869", "56.740"), {"kappa": "8.9006"}),
        ("gokent", "kent", ("359.08", "54.50"), {"kappa": "12.001", "beta": "1.032"}),
        ("gobing", "watson", ("357.780", "60.317"), {"kappa": "36.5519"}),
        ("drill", "watson", None, {"kappa": "20.496"}),
        ("tim8", "vmf", None, {"kappa": "2.61885"}),
    ],
)
def test_parameters(data, file, name, direction, figures):
    params = steinman.fit(name, data[file], method="mle").params
    for key, expected in figures.items():
        assert_digits(params[key], expected)
    if direction:
        mu = params["mu"]
        if name == "watson":
            mu = mu * np.sign(mu @ from_angles(*map(float, direction)))
        assert_digits(np.degrees(np.arctan2(mu[1], mu[0])) % 360, direction[0])
        assert_digits(np.degrees(np.arcsin(mu[2])), direction[1])


@pytest.mark.parametrize(
    ("file", "name", "expected"),
    [
        ("quakes", "kent", "1967.1924"),
        ("gokent", "kent", "-7.2238"),
        ("gobing", "bingham", "14.9153"),
    ],
)
def test_likelihoods(data, file, name, expected):
    assert_digits(steinman.fit(name, data[file], method="mle").log_likelihood, expected)


def test_bingham_eigenvalues(data):
    values = np.linalg.eigvalsh(steinman.fit("bingham", data["gobing"], method="mle").params["A"])
    assert values - values[-1] == pytest.approx([-43.674, -31.450, 0], abs=5e-4)


def test_twenty_directions_identify_fisher_bingham_weakly(data):
    with pytest.warns(steinman.SteinmanWarning, match="weakly identified"):
        fit = steinman.fit("fisher-bingham", data["gokent"], method="mle")
    assert fit.params["mu"] == pytest.approx([74.17, -68.44, 53.94], abs=5e-3)
    assert_digits(fit.log_likelihood, "10.2738")


def test_both_polarities_cancel(data):
    with pytest.warns(steinman.SteinmanWarning, match="watson"):
        assert_digits(steinman.fit("vmf", data["gobing"], method="mle").params["kappa"], "0.1342")
