"""Points drawn in groups."""

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

import steinman
from steinman._plots.scene import Groups
from steinman._plots.views import draw


@pytest.mark.parametrize(("d", "coords"), [(2, None), (3, None), (3, "dec-inc"), (5, None)])
def test_each_group_has_its_own_points_colour_and_name(d, coords):
    X = steinman.distribution("vmf", mu=np.eye(d)[-1], kappa=6).rvs(90, random_state=0)
    X = X[X[:, -1] > 0]

    def labels_of(points):
        return np.digitize(points[:, 0], [-0.3, 0.2]) - 1

    scene = steinman.fit("vmf", X)._scene(X, coords)
    scene.groups = Groups(labels_of, "group {}".format)
    ax = draw(scene, Figure().add_subplot())
    drawn = {c.get_label(): c for c in ax.collections if c.get_label().startswith("group")}
    assert list(drawn) == ["group 0", "group 1", "group -1"]
    for label in (0, 1, -1):
        assert len(drawn[f"group {label}"].get_offsets()) == (labels_of(X) == label).sum()
    colours = [to_rgb(c.get_facecolor()[0]) for c in drawn.values()]
    assert len(set(colours)) == 3
    assert len(set(colours[-1])) == 1  # grey
    assert set(drawn) <= {text.get_text() for text in ax.get_legend().get_texts()}
