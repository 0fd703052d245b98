"""One table, written in the ways that people and programs write it."""

import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import steinman
from steinman import InputError, SteinmanWarning

LAT, LON = np.radians([[-33.9, 48.5, 10.25], [151.2, -2.5, 200.0]])
EXPECTED = np.column_stack([np.cos(LAT) * np.cos(LON), np.cos(LAT) * np.sin(LON), np.sin(LAT)])
BODY = "-33.9,151.2\n48.5,-2.5\n10.25,200\n"
PLAIN = "lat,lon\n" + BODY
EUROPEAN = PLAIN.replace(",", ";").replace(".", ",")

WITH_HEADER = {
    "csv": PLAIN,
    "tabs": PLAIN.replace(",", "\t"),
    "bars": PLAIN.replace(",", " | "),
    "spaces": PLAIN.replace(",", "   "),
    "comma and space": PLAIN.replace(",", ", "),
    "windows": PLAIN.replace("\n", "\r\n"),
    "old mac": PLAIN.replace("\n", "\r"),
    "decimal commas": EUROPEAN,
    "decimal commas and spaces": EUROPEAN.replace(";", " "),
    "declared separator": "sep=;\n" + EUROPEAN,
    "quoted decimal commas": 'lat,lon\n"-33,9","151,2"\n"48,5","-2,5"\n"10,25",200\n',
    "trailing separators": PLAIN.replace("\n", ",\n"),
    "trailing separators below the header": "lat,lon\n" + BODY.replace("\n", ",\n"),
    "titles": "Survey of 2019, northern part\nSheet 2\n\n" + PLAIN,
    "title with a date": "Survey of June 3, 2019\n" + PLAIN,
    "titles with numbers": "Sheet 2, 2019, 4\nScale 1, 25, 7\n" + PLAIN,
    "padded title": "Survey,\n,\n" + PLAIN,
    "comments": "# made by hand\n" + PLAIN.replace("\n48", "\n% checked\n\n48"),
    "header in a comment": "# made by hand\n#" + PLAIN.replace(",", "\t"),
    "repeated header": PLAIN.replace("\n48", "\nlat,lon\n48"),
    "capitals and units": "LATITUDE (°N),Longitude [deg]\n" + BODY,
    "units after spaces": "lat (deg) lon (deg)\n" + BODY.replace(",", " "),
    "row of units": "lat,lon\ndeg,deg\n-----,-----\n" + BODY,
    "darwin core": "decimalLatitude,decimalLongitude\n" + BODY,
    "errors beside": "lat,lat_err,lon,lon_err\n-33.9,1,151.2,1\n48.5,1,-2.5,1\n10.25,1,200,1\n",
    "other order": "lon,lat\n151.2,-33.9\n-2.5,48.5\n200,10.25\n",
    "westward": "lat,Longitude (°W)\n-33.9,-151.2\n48.5,2.5\n10.25,160\n",
    "row names of R": '"lat" "lon"\n"1" -33.9 151.2\n"2" 48.5 -2.5\n"3" 10.25 200\n',
    "quoted labels": 'at,lat,lon\n"a, ""b""\n#c",-33.9,151.2\nd e,48.5,-2.5\nf,10.25,200\n',
    "aligned labels": "at  lat  lon\nLa Paz  -33.9  151.2\nA b c  48.5  -2.5\nD  10.25  200\n",
    "markdown": "| lat | lon |\n|---|---|\n| -33.9 | 151.2 |\n| 48.5 | -2.5 |\n| 10.25 | 200 |\n",
    "typography": PLAIN.replace("-", "−").replace("200", "２００\u00a0"),
    "fortran": PLAIN.replace("200", "2.0D+02"),
    "hemispheres": "lat,lon\n33.9S,151.2 E\nN48.5,2.5°W\n10.25n,160w\n",
    "hemisphere columns": "lat,NS,lon,EW\n33.9,S,151.2,E\n48.5,N,2.5,W\n10.25,N,160,W\n",
    "sexagesimal": "lat,lon\n33°54′S,151:12:00\n48 30 00,-2d30m\n10°15'00\"N,200°\n",
}
WITHOUT_HEADER = {
    "csv": BODY,
    "spaces": BODY.replace(",", " "),
    "decimal commas and spaces": BODY.replace(",", " ").replace(".", ","),
    "title": "Three places that we visited\n" + BODY.replace(",", " "),
    "title with a date": "Survey of June 3, 2019\n" + BODY,
    "letters before": "S 33.9 E 151.2\nN 48.5 W 2.5\nN 10.25 W 160\n",
    "letters last": "33.9 151.2 S E\n48.5 2.5 N W\n10.25 160 N W\n",
    "labels": "S1 -33.9 151.2\nS2 48.5 -2.5 # doubtful\nS3 10.25 200\n",
    "hemisphere columns": "33.9 S 151.2 E\n48.5 N 2.5 W\n10.25 N 160 W\n",
}


@pytest.mark.parametrize("form", WITH_HEADER)
def test_the_header_decides(read, form):
    data = read(WITH_HEADER[form])
    assert data.coords == "lat-lon"
    np.testing.assert_allclose(data.points, EXPECTED, atol=1e-14)


@pytest.mark.parametrize("form", WITHOUT_HEADER)
def test_no_header(read, form):
    data = read(WITHOUT_HEADER[form], coords="lat-lon")
    np.testing.assert_allclose(data.points, EXPECTED, atol=1e-14)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(encoding):
    text = "ville,lat (°),lon (°)\n" + "".join(f"Besançon,{row}\n" for row in BODY.split())
    groups = steinman.read_groups(io.BytesIO(text.encode(encoding)), "ville")
    np.testing.assert_allclose(groups["Besançon"].points, EXPECTED, atol=1e-14)


def test_a_guessed_code_page_is_announced_and_can_be_named():
    contents = "город,lat,lon\nМосква,55.7,37.6\n".encode("cp1251")
    with pytest.warns(SteinmanWarning, match="encoding="):
        steinman.read(io.BytesIO(contents))
    assert list(steinman.read_groups(io.BytesIO(contents), 1, encoding="cp1251")) == ["Москва"]


def test_a_stray_byte_does_not_garble_utf8():
    contents = ("at,note,lat,lon\n" + "Köln,a,50,7\n" * 4).encode() + b"Bonn,\xe9,50,7\n"
    with pytest.warns(SteinmanWarning, match="stray"):
        assert list(steinman.read_groups(io.BytesIO(contents), "at")) == ["Köln", "Bonn"]


@pytest.mark.parametrize("header", ["0,1,2\n", "x,y,z\n", "a,b,c\n", "x1,x2,x3\n", ""])
def test_unit_vectors(read, header):
    data = read(header + "0.6,0.8,0\n0,0.6,-0.8\n")
    np.testing.assert_allclose(data.points, [[0.6, 0.8, 0], [0, 0.6, -0.8]])


@pytest.mark.parametrize("header", [",0,1,2", "id,a,b,c", "Unnamed: 0,a,b,c", "rownames,x,y,z"])
def test_row_names_are_not_coordinates(read, header):
    data = read(header + "\n0,0.6,0.8,0\n1,0,0.6,-0.8\n")
    np.testing.assert_allclose(data.points, [[0.6, 0.8, 0], [0, 0.6, -0.8]])


@pytest.mark.parametrize(
    "text",
    [
        "0,1,2,label\n3.0,4.0,0,a\n0,6,8,b\n",
        "label,0,1,2\na,3.0,4.0,0\nb,0,6,8\n",
        ",0,1,2,label\n0,3.0,4.0,0,a\n1,0,6,8,b\n",
        "0;1;2;label\n3,0;4,0;0;a\n0;6;8;b\n",
        "0,1,2,label\n3,4,0,7\n0,6,8,9\n",
        "0,1,2,label\n3,4,0,a\n3,4,0,a\n0,6,8,b\n0,6,8,b\n",
    ],
)
def test_a_numbered_header_with_a_named_column(read, text):
    points = read(text, normalize=True).points
    np.testing.assert_allclose(points[[0, -1]], [[0.6, 0.8, 0], [0, 0.6, 0.8]])
    assert len(steinman.read_groups(io.StringIO(text), "label", normalize=True)) == 2


@pytest.mark.parametrize("text", ["0,1,2\n3,4,5\n", "1,2,3\n0.5,4,5\n", "0,1,a\n0.6,0.8,b\n"])
def test_a_first_row_that_may_number_the_columns(read, text):
    with pytest.warns(SteinmanWarning, match="read as data, not as a header"):
        assert len(read(text, normalize=True)) == 2


@pytest.mark.parametrize(
    ("header", "coords"), [("dec,inc", "dec-inc"), ("strike,dip", "strike-dip")]
)
def test_whole_numbers_below_a_title_with_a_date(read, header, coords):
    table = f"{header}\n110,40\n114,44\n108,47\n"
    data = read("Survey of June 3, 2019\n" + table)
    assert data.coords == coords
    np.testing.assert_array_equal(data.points, read(table).points)


def test_whole_numbers_below_a_title_alone_may_be_decimals(read):
    text = "Survey of June\n110,40\n114,44\n"
    with pytest.warns(SteinmanWarning, match="'110,40' as one number.*decimal="):
        read(text)
    assert read(text, decimal=".", coords="dec-inc").columns == ("1", "2")


@pytest.mark.parametrize(("counts", "d"), [("12 3\n", 3), ("", 3), ("", 50)])
def test_any_word_may_have_a_vector(counts, d):
    words = ["#", "the", "!", "%", "//", "#tag", '"', "(", "total", "2019", "-", "of"]
    X = np.random.default_rng(0).normal(size=(len(words), d))
    rows = [" ".join([word, *map(str, x), "\n"]) for word, x in zip(words, X, strict=True)]
    groups = steinman.read_groups(io.StringIO(counts + "".join(rows)), 1, normalize=True)
    assert list(groups) == words
    np.testing.assert_allclose(
        np.vstack(list(groups.values())) * np.linalg.norm(X, axis=1)[:, None], X
    )


def test_a_row_whose_label_is_a_comment_marker_is_counted(read):
    with pytest.warns(SteinmanWarning, match="1 line of data marked as a comment"):
        assert len(read("word x y\na 0.6 0.8\n% 0.8 0.6\nb 0 1\n")) == 2


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("bird,heading\na,N\nb,NE\nc,NNE\n", {}),
        ("bird,heading\na,N\nb,NE\nc,NNE\n", {"columns": "heading"}),
        ("bird;flew\na;N\nb;ne\nc;NNE\n", {"columns": "flew"}),
        ("bird,direction\n1,N\n2,NE\n3,NNE\n", {}),
        ("N\nNE\nNNE\n", {}),
    ],
)
def test_points_of_the_compass_alone(read, text, options):
    data = read(text, **options)
    assert data.coords == "azimuth"
    np.testing.assert_allclose(np.angle(data.points @ [1, 1j], deg=True), [0, 45, 22.5])


def test_one_column_with_decimal_commas(read):
    angles = np.radians([12.5, 200.25])
    expected = np.column_stack([np.cos(angles), np.sin(angles)])
    np.testing.assert_allclose(read("angle\n12,5\n200,25\n").points, expected)
    np.testing.assert_allclose(read("12,5\n200,25\n", decimal=",").points, expected)


@pytest.mark.parametrize(("decimal", "first"), [(",", 1.5), (".", 1500)])
def test_a_separator_of_thousands_is_never_guessed(read, decimal, first):
    text = "a\tb\n1,500\t2\n3\t4\n"
    with pytest.raises(InputError, match=r"Line 2, column 'a'.*decimal="):
        read(text, normalize=True)
    x, y = read(text, normalize=True, decimal=decimal).points[0]
    assert x / y == pytest.approx(first / 2)


@pytest.mark.parametrize(
    ("extra", "warning"),
    [
        ("NA,5\n,7\n", r"2 rows with missing values \(first at line 5\)"),
        ("Total,350\n", "1 line of totals"),
        ("Source: the survey\n", "1 line with text and no data"),
        ("#12,34\n", "1 line of data marked as a comment"),
    ],
)
def test_what_is_left_out_is_counted(read, extra, warning):
    with pytest.warns(SteinmanWarning, match=warning):
        np.testing.assert_allclose(read(PLAIN + extra).points, EXPECTED, atol=1e-14)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {}, "no rows"),
        ("lat,lon,n\n", {}, "no table of numbers"),
        (b"\x00\x01\x02\xff" * 9, {}, "not text"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", {}, "save it as xlsx"),
        (PLAIN + "1O.5,3\n", {}, r"Line 5, column 'lat': '1O.5' is not a number"),
        (PLAIN + "1_0,3\n", {}, "Line 5"),
        (PLAIN + "#DIV/0!,3\n", {}, "Line 5"),
        (PLAIN + "inf,3\n", {}, "Line 5, column 'lat' is infinite"),
        (PLAIN + "10,5,20\n", {}, "Line 5 has 3 cells"),
        (PLAIN + '"10,20\n30,40\n', {}, "Line 5 opens a quotation"),
        ("1O.5,3\n" + BODY, {"coords": "lat-lon"}, "Line 1, column 1"),
        ("a b c\n1 0 0\n0 1 0\n0 1\n0 0 1\n1 0 0\n", {}, "Line 4 has 2 cells"),
        (BODY, {}, "coords="),
        ("350 60 1.5\n10 55 2.5\n", {}, r"normalize=True.*columns='1,2' and coords="),
        ("lat,lon,dec,inc\n1,2,30,40\n", {}, "columns='lat,lon', columns='dec,inc'"),
        ("az,el\n10,20\n", {}, "'az' may go with 'el'"),
        ("lat,lon,lat\n10,20,30\n", {}, "Columns 1, 3"),
        ("a,b,c\n10,20,30\n", {"coords": "dec-inc"}, "columns="),
        (PLAIN, {"columns": "lat,depth"}, "no column 'depth'; the table has 'lat', 'lon'"),
        (PLAIN, {"columns": [0, 1]}, "numbered from 1"),
        (PLAIN, {"columns": "lat,lat"}, "twice"),
        (PLAIN, {"columns": "lat", "coords": "lat-lon"}, "takes 2 columns"),
        (PLAIN, {"coords": "polar"}, "choose from cartesian"),
        (PLAIN, {"encoding": "klingon"}, "Unknown encoding"),
        (PLAIN, {"sheet": "sites"}, "have sheets"),
    ],
)
def test_errors_name_their_cause(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


def test_limits(read):
    with pytest.raises(InputError, match="65,536"):
        read("0," * 70_000 + "1\n")
    with pytest.raises(InputError, match="Line 2 is over"):
        read("lat,lon\n" + "1" * 4_000_001)


def test_the_first_two_of_three_headerless_columns_are_announced(read):
    with pytest.warns(SteinmanWarning, match="read 1, 2 as lat, lon"):
        data = read(BODY.replace("\n", ",7\n"), coords="lat-lon")
    np.testing.assert_allclose(data.points, EXPECTED, atol=1e-14)


def test_magic_contribution(read):
    text = (
        "tab delimited\tlocations\nlocation\tlat\tlon\nBay\t10\t20\n>>>>>>>>>>\n"
        "tab delimited\tsites\nlat\tlon\tdir_dec\tdir_inc\tdir_tilt_correction\n"
        "10\t20\t90\t0\t0\n10\t20\t0\t90\t100\n"
    )
    data = read(text, sheet="sites", where={"dir_tilt_correction": 100})
    np.testing.assert_allclose(data.points, [[0, 0, 1]], atol=1e-15)
    assert read(text, sheet="locations").coords == "lat-lon"
    with pytest.warns(SteinmanWarning) as caught:
        assert read(text).columns == ("dir_dec", "dir_inc")
    assert ["'locations'" in str(caught[0].message), "mix" in str(caught[1].message)] == [True] * 2


def test_sources(tmp_path, monkeypatch):
    path = tmp_path / "places.dat"
    path.write_text(PLAIN)
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(PLAIN.encode())))
    for source in (path, str(path), io.StringIO(PLAIN), "-"):
        np.testing.assert_allclose(steinman.read(source), EXPECTED, atol=1e-14)
    for unreadable in (tmp_path, tmp_path / "absent.csv"):
        with pytest.raises(InputError, match="Cannot read"):
            steinman.read(unreadable)


PIECES = ["lat", "lon", "x", "deg", "1", "0", "0.6", "45S", "N", "NA", "#", '"', "-", "°", ":"]


@pytest.mark.filterwarnings("ignore::steinman.SteinmanWarning")
@given(
    st.lists(st.sampled_from([*PIECES, *",,,;\t \n\n\n"]), max_size=30).map("".join),
    st.sampled_from([None, "lat-lon", "strike-dip", "angle"]),
)
def test_any_text_gives_unit_vectors_or_an_input_error(text, coords):
    try:
        points = steinman.read(io.StringIO(text), coords=coords).points
    except InputError:
        return
    np.testing.assert_allclose(np.linalg.norm(points, axis=1), 1)


def test_a_word_in_the_first_row_does_not_replace_a_lone_header(read):
    with pytest.warns(SteinmanWarning, match="Left out"):
        found = read("direction (gon)\ngusty\n100\n200\n", missing="gusty")
    assert (found.columns, found.unit) == (("direction (gon)",), "gon")
