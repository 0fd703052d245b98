import io

import pytest

import steinman
from steinman import SteinmanWarning

pytestmark = pytest.mark.filterwarnings("ignore:Left out")


def magic(title, *rows):
    return "\n".join([f"tab\t{title}", *(row.replace(",", "\t") for row in rows)])


@pytest.mark.parametrize(
    ("title", "rows", "kept"),
    [
        # The row of a pole names no component, may be rounded otherwise, and shares the quality.
        ("sites", "site,dir_dec,dir_inc,dir_comp_name a,10,60,A a,10.4,60.2, b,10,60,A", [0, 2]),
        ("sites", "site,dir_dec,dir_inc,dir_comp_name a,10,60, a,10,60,A", [0]),
        ("sites", "site,dir_dec,dir_inc,result_quality a,10,60, a,10,60,b b,20,50,g", [2]),
        ("sites", "site,dir_dec,dir_inc,result_quality a,90,10,b a,10,60,g", [1]),
        ("sites", "site,location,dir_dec,dir_inc 1,east,10,60 1,west,10,60", [0, 1]),
        ("sites", "site,dir_dec,dir_inc,dir_tilt_correction a,10,60,0 a,10,60,0.0 a,10,60,", [0]),
        # A mean of lines and planes is a direction.
        ("sites", "site,dir_dec,dir_inc,method_codes a,10,60,DE-BFL:DE-BFP b,9,9,DE-BFP", [0]),
        ("sites", "site,dir_dec,dir_inc,dir_k,method_codes a,10,60,50,DE-BFP", [0]),
        (
            "samples",
            "sample,site,dir_dec,dir_inc,method_codes a,s,9,9,DE-BFP-G b,s,9,9, c,s,9,9,",
            [1, 2],
        ),
        ("measurements", "specimen,dir_dec,dir_inc,quality a,9,9,g a,9,9,g a,8,8,b", [0, 1]),
        ("pmag_sites", "er_site_name,site_dec,site_inc,site_flag a,9,9,g a,9,9,g b,9,9,b", [0]),
        (
            "pmag_specimens",
            "er_specimen_name,specimen_dec,specimen_inc,specimen_direction_type a,9,9,p b,9,9,l",
            [1],
        ),
        (
            "pmag_results",
            "pmag_result_name,average_dec,average_inc,vgp_lat,vgp_lon,data_type "
            "a,9,9,1,1,i m,9,9,1,1,a",
            [0],
        ),
    ],
)
def test_which_rows_are_results(read, title, rows, kept):
    data = read(magic(title, *rows.split()))
    assert (data.coords, list(data.rows)) == ("dec-inc", kept)


def test_components_are_not_pooled_in_silence(read):
    text = magic("sites", "site,dir_dec,dir_inc,dir_comp_name", "a,10,60,HT", "a,90,20,LT")
    with pytest.warns(SteinmanWarning, match=r"mix components \('HT', 'LT'\)"):
        assert len(read(text)) == 2
    assert list(steinman.read_groups(io.StringIO(text), "dir_comp_name")) == ["HT", "LT"]


def test_rows_of_a_site_that_disagree(read):
    rows = ["site,dir_dec,dir_inc", "a,10,60", "a,90,20", "a,10,60"]
    with pytest.warns(SteinmanWarning, match="the first was read"):
        assert list(read(magic("sites", *rows)).rows) == [0]
    with pytest.warns(SteinmanWarning, match="each row was read"):
        assert list(read("\n".join(rows)).rows) == [0, 1]


def test_what_is_asked_for_is_read(read):
    text = magic("sites", "site,dir_dec,dir_inc,result_quality", "a,10,60,g", "b,90,20,b")
    assert len(read(text, where={"result_quality": ["g", "b"]})) == 2


def test_a_result_counts_in_one_group_unless_the_groups_are_frames():
    header = "site,dir_dec,dir_inc,dir_polarity,dir_tilt_correction"
    rows = ["a,9,50,n,0", "b,190,-50,r,0", "b,190,-50,n,0"]
    groups = steinman.read_groups(io.StringIO(magic("sites", header, *rows)), by="dir_polarity")
    assert {label: list(data.rows) for label, data in groups.items()} == {"n": [0], "r": [1]}
    flat = magic("sites", header, "a,9,50,n,0", "a,9,50,n,100")
    assert len(steinman.read_groups(io.StringIO(flat), by="dir_tilt_correction")) == 2
