"""Advice where a fit is easy to misread: reversed directions, and girdles."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from scipy.stats import vonmises_fisher

import steinman
from plugins.spherical.cases import METHODS, ignore_warnings, in_chunks, rotation
from steinman import SteinmanWarning
from steinman._cli import main

DIRECTED = [(name, method) for name, method in METHODS if name in ("vmf", "kent")]
REVERSED = "dec,inc\n10,50\n14,53\n6,48\n12,45\n8,55\n15,49\n5,52\n11,47\n9,51\n190,-50\n"
YAW = np.array(
    [
        [0.002, 0.001, 0.000, 1.000],
        [-0.001, 0.003, 0.100, 0.995],
        [0.003, -0.002, -0.100, 0.995],
        [-0.002, -0.001, 0.199, 0.980],
        [0.001, 0.002, -0.199, 0.980],
        [-0.003, 0.000, 0.050, 0.999],
        [0.000, -0.003, -0.050, 0.999],
        [0.001, 0.001, 0.149, 0.989],
    ]
)


def cluster(n, d, sharpness, seed=0):
    return vonmises_fisher(rotation(d)[0], sharpness * (d - 1)).rvs(n, random_state=seed)


def axial_warnings(recwarn):
    return sum("look axial" in str(warning.message) for warning in recwarn)


@pytest.mark.parametrize("method", ["stein", "mle"])
@pytest.mark.parametrize("d", [2, 3, 100])
def test_axial_data_point_to_watson(d, method):
    X = steinman.distribution("watson", mu=rotation(d)[0], kappa=5 * d).rvs(60, random_state=0)
    with pytest.warns(SteinmanWarning, match="watson"):
        steinman.fit("vmf", X, method=method)


@pytest.mark.parametrize(("name", "method"), DIRECTED)
def test_one_reversed_direction_among_ten(name, method, tmp_path, capsys):
    file = tmp_path / "reversed.csv"
    file.write_text(REVERSED)
    data = steinman.read(file)
    with pytest.warns(SteinmanWarning, match="look axial"):
        steinman.fit(name, data, method=method)
    with pytest.warns(SteinmanWarning, match="look axial"):
        in_chunks(name, data.points, [4]).fit(method)
    assert main(["fit", name, str(file), "--method", method]) == 0
    advice = capsys.readouterr().err
    assert "warning: The data look axial" in advice
    assert "--method mle" not in advice


@pytest.mark.parametrize("name", ["vmf", "kent"])
def test_the_engines_method_warns_of_it_too(name, tmp_path, capsys):
    file = tmp_path / "reversed.csv"
    file.write_text(REVERSED)
    main(["fit", name, str(file), "--method", "two-step"])
    assert "warning: The data look axial" in capsys.readouterr().err


@pytest.mark.parametrize(("n", "count"), [(6, 3), (10, 1), (10, 4), (50, 1), (1000, 100)])
@pytest.mark.parametrize("d", [2, 3, 4, 100])
def test_any_share_of_reversed_rows_in_any_dimension(d, n, count):
    X = cluster(n, d, 100)
    X[-count:] *= -1
    with pytest.warns(SteinmanWarning, match="look axial"):
        steinman.fit("vmf", X, method="mle")


@pytest.mark.parametrize("d", [3, 100])
def test_reversed_rows_count_by_their_weights(d, recwarn):
    X = cluster(10, d, 100)
    X[0] *= -1
    steinman.fit("vmf", X, method="mle", weights=np.arange(10))
    assert not recwarn
    steinman.fit("vmf", X, method="mle", weights=np.arange(10) + 3)
    assert axial_warnings(recwarn) == 1


def test_an_outlier_at_a_right_angle_is_not_called_reversed(recwarn):
    X = cluster(10, 3, 100)
    X[0] = rotation(3)[1]
    steinman.fit("vmf", X, method="mle")
    in_chunks("vmf", X, [4]).fit("mle")
    assert not recwarn


@pytest.mark.parametrize("d", [2, 3, 20])
def test_dispersed_samples_seldom_look_axial(d, recwarn):
    """At a true rate of 1 %, more than 9 in 300 has a chance of 0.001."""
    for seed in range(300):
        X = cluster([5, 10, 30][seed % 3], d, [0.01, 0.5, 1, 2.5][seed % 4], seed)
        steinman.fit("vmf", X, method="mle")
    assert axial_warnings(recwarn) <= 9


@pytest.mark.parametrize("method", ["stein", "stein-equivariant"])
def test_quaternions_that_vary_in_yaw_are_given_their_mean_rotation(method):
    mean = Rotation.from_quat(YAW).mean().as_quat(canonical=True)
    assert mean == pytest.approx([0, 0, 0.019, 1], abs=5e-4)
    with pytest.warns(SteinmanWarning, match=r"mean rotation\) \(0.000, 0.000, 0.019, 1.000\)"):
        fit = steinman.fit("watson", YAW, method=method)
    with pytest.warns(SteinmanWarning, match="unreliable"):
        summary = fit.summary()
    assert "This is a girdle (kappa < 0): mu is its pole" in summary
    assert "not the mean rotation" in summary


@pytest.mark.parametrize("method", ["mle", "mle-approx"])
def test_by_likelihood_those_quaternions_are_a_cluster_about_their_mean(method):
    fit = steinman.fit("watson", YAW, method=method)
    assert fit.params["mu"] == pytest.approx([0, 0, 0.019, 1], abs=5e-4)


@pytest.mark.parametrize("kappa", [-20, 20])
@pytest.mark.parametrize("d", [3, 4])
@pytest.mark.parametrize("name", ["watson", "bingham"])
def test_only_a_girdle_is_called_one(name, d, kappa):
    X = steinman.distribution("watson", mu=rotation(d)[0], kappa=kappa).rvs(200, random_state=0)
    fit, pole = steinman.fit(name, X), "mu" if name == "watson" else f"axis{d}"
    assert (f"{pole} is its pole" in fit.summary()) == (kappa < 0)
    assert (abs(fit.axes[pole] @ rotation(d)[0]) > 0.99) == (kappa < 0 or name == "watson")


@ignore_warnings
def test_bingham_names_the_mean_rotation_of_a_long_cluster():
    turns = Rotation.from_rotvec(np.random.default_rng(0).normal(size=(50, 3)) * [0.01, 0.01, 0.3])
    fit = steinman.fit("bingham", turns.as_quat())
    assert "axis1 is the mean rotation" in fit.summary()
    assert "girdle" not in fit.summary()
    assert (Rotation.from_quat(fit.axes["axis1"]) * turns.mean().inv()).magnitude() < 0.01
