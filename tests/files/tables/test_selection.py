import io

import numpy as np
import pytest

import steinman
from steinman import InputError, SteinmanWarning

TABLE = "site,tilt,x,y,count\nNA,100.0,1,0,2\nEU,0,0,1,3\nNA,0,-1,0,4\nAS,100,0,-1,0\n"


def test_groups_keep_their_rows_and_weights():
    groups = steinman.read_groups(io.StringIO(TABLE), "Site", weights="count")
    assert list(groups) == ["NA", "EU", "AS"]
    assert groups["NA"].points.tolist() == [[1, 0], [-1, 0]]
    assert groups["NA"].weights.tolist() == [2, 4]


@pytest.mark.parametrize(
    ("where", "counts"),
    [({"tilt": 100}, [2, 0]), ({"site": ["EU", "AS"]}, [3, 0]), ({"site": "NA", 2: "0"}, [4])],
)
def test_where(read, where, counts):
    assert read(TABLE, where=where, weights=5).weights.tolist() == counts


def test_rows_that_are_not_selected_are_not_judged(read):
    assert len(read(TABLE + "SA,0,NA,oops,-1\n", where={"site": "NA"}, weights="count")) == 2


def test_a_value_that_no_row_has_is_an_error(read):
    with pytest.raises(InputError, match=r"No row has 'eu'.*'NA', 'EU', 'AS'"):
        read(TABLE, where={"site": ["NA", "eu"]})
    with pytest.raises(InputError, match="No row is left"):
        read(TABLE, where={"site": "EU", "tilt": 100})


def test_labels_that_are_almost_alike(read):
    text = TABLE + "eu.,0,0,1,3\n"
    with pytest.warns(SteinmanWarning, match="not those where it is 'eu.'"):
        assert len(read(text, where={"site": "EU"})) == 1
    with pytest.warns(SteinmanWarning, match="'EU' and 'eu.'"):
        assert len(steinman.read_groups(io.StringIO(text), "site", weights="count")) == 4


def test_bad_weights_name_their_line(read):
    with pytest.raises(InputError, match="Line 6, column 'count': the weight -1 is negative"):
        read(TABLE + "SA,0,1,0,-1\n", weights="count")


def test_rounded_rows_are_projected_and_others_need_normalize(read):
    np.testing.assert_allclose(read("0.603,0.804").points, [[0.6, 0.8]])
    np.testing.assert_allclose(read("3,4", normalize=True).points, [[0.6, 0.8]])
    with pytest.raises(InputError, match="Line 3 is the zero vector"):
        read("x,y\n3,4\n0,0", normalize=True)


def test_too_many_groups():
    text = "id,angle\n" + "".join(f"{i},45\n" for i in range(10_001))
    with pytest.raises(InputError, match="10,000"):
        steinman.read_groups(io.StringIO(text), "id")
