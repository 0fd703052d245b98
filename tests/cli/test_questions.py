import numpy as np
import pytest

import steinman


@pytest.fixture
def birds(tmp_path):
    rng = np.random.default_rng(0)
    distance = rng.uniform(0, 100, 40)
    bearing = np.degrees(rng.vonmises(0.3 + distance / 100, 20)) % 360
    rows = zip(bearing, distance, bearing + rng.normal(0, 8, 40), distance > 50, strict=True)
    lines = [f"{a:.2f},{b:.2f},{c % 360:.2f},{'far' if d else 'near'}" for a, b, c, d in rows]
    path = tmp_path / "birds.csv"
    path.write_text("\n".join(["bearing,distance,wind_dir,site", *lines]))
    return path


def test_toward_takes_the_files_own_angles(run, birds, table):
    assert "no clear evidence" in run("test --columns bearing --toward 46", birds).out
    found = run("test --columns bearing --json --toward SW", birds).json
    assert found["pvalue"] < 1e-6
    assert found["values"]["mu"] == pytest.approx([-(0.5**0.5)] * 2)
    assert found["angle"] == pytest.approx(180 - abs(found["angles"]["azimuth"] - 45))
    assert run("test --columns bearing --axial --json --toward 226", birds).json["pvalue"] > 0.05
    assert run("test --json --toward 3,0,4", table).json["pvalue"] > 0.01
    assert "--toward takes azimuth" in run("test --columns bearing --toward 1,2", birds).err
    assert "one question" in run("test --toward 1,0,0 --by site", table).err


@pytest.mark.parametrize(
    ("column", "name"),
    [
        ("distance", "circular-linear R²"),
        ("wind_dir", "circular correlation"),
        ("site", "circular-linear R²"),
    ],
)
def test_with_a_column(run, birds, column, name):
    found = run(f"test --columns bearing --json --with {column}", birds).json
    assert (found["name"], found["pvalue"] < 0.001) == (name, True)
    assert found["conclusion"].startswith("The points go with")


def test_any_departure_and_the_hint_of_a_series(run, tmp_path):
    path = tmp_path / "modes.csv"
    angles = np.random.default_rng(0).normal(np.repeat([20, 200], 40), 10) % 360
    np.savetxt(path, angles, header="angle", comments="")
    usual = run("test", path).out
    assert "no clear evidence" in usual
    assert "--serial" in usual
    found = run("test --family any --json", path).json
    assert found["pvalue"] == pytest.approx(
        steinman.uniformity_test(steinman.read(path), "any", random_state=0).pvalue
    )
    assert "not spread uniformly" in found["conclusion"]
    assert "by formula" in found["conclusion"]
    assert "Successive" not in run("test --serial", path).out
