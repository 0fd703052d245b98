"""What must not sway the layout of a text file, and the notations that have one of their own."""

import io

import numpy as np
import pytest

import steinman
from steinman import InputError, SteinmanWarning
from steinman._files.formats.detection import open_table


def layout(text):
    """The names, kinds, decimal mark and cells of a file's table."""
    with open_table(io.StringIO(text), None, None, None) as table:
        blocks = table.blocks([], range(len(table.kinds)))
        rows = [[c.strip() for c in row] for b in blocks for row in zip(*b.labels, strict=True)]
        return table.names, table.kinds, table.decimal, rows


WINDS = [["170", "4"], ["175", "2"], ["180", "5"], ["190", "3"], ["200", "4"], ["160", "6"]]


@pytest.mark.parametrize("word", ["VRB", "Calm", "MM", "gusty", "VRB03", "<1"])
@pytest.mark.parametrize(
    ("separator", "fraction"), [(",", ""), (", ", ""), (",", ".5"), (";", ",5"), (" ", ",5")]
)
@pytest.mark.parametrize("header", [["direction", "speed"], None])
def test_a_word_changes_nothing_but_its_cell(word, separator, fraction, header):
    def written(rows):
        return "".join(separator.join(row) + "\n" for row in [header, *rows] if row)

    for places in ([(0, 0)], [(0, 1)], [(1, 0)], [(5, 1)], [(1, 0), (2, 0), (4, 1)]):
        rows = [[cell + fraction for cell in row] for row in WINDS]
        expected = layout(written(rows))[:3]
        for row, column in places:
            rows[row][column] = word
        assert layout(written(rows)) == (*expected, rows)


@pytest.mark.parametrize("first", [["MM", "MM"], ["Calm", "NA"], ["off", "off"]])
def test_a_first_row_of_words_is_not_the_header(first):
    rows = [first, *WINDS]
    text = "direction,speed\n" + "".join(",".join(row) + "\n" for row in rows)
    assert layout(text) == (["direction", "speed"], ["number"] * 2, ".", rows)


def test_calms_may_outnumber_the_readings():
    assert layout("dir,speed\n170,4\n" + "calm,0\n" * 5 + "180,5\n")[:2] == (
        ["dir", "speed"],
        ["number", "number"],
    )
    cells = ["VRB", "12,5", "calm", "calm", "200,25"]
    assert layout("\n".join(["angle", *cells])) == (
        ["angle"],
        ["number"],
        ",",
        [[c] for c in cells],
    )


@pytest.mark.parametrize(
    "cells", [["23:10", "00:20", "1:15"], ["11:10 PM", "12:20 am", "1 pm"], ["23:10Z", "00:20Z"]]
)
@pytest.mark.parametrize("header", [["time"], ["time of day"], None])
def test_clock_times_alone_are_a_table(cells, header):
    names, kinds, _, rows = layout("\n".join([*(header or []), *cells]))
    assert (names, kinds, rows) == (header, ["number"], [[cell] for cell in cells])


def test_a_rule_with_a_cell_of_one_dash(read):
    data = read(
        "RAJ2000\tDEJ2000\tFlag\ndeg\tdeg\t \n-----\t-----\t-\n"
        "153.1\t+20.2\tA\n155.0\t+22.7\tB\n151.4\t+18.1\tA\n154.0\t+21.0\tA\n"
    )
    params = steinman.fit("vmf", data, method="mle").params
    x, y, z = params["mu"]
    assert np.degrees([np.arctan2(y, x), np.arcsin(z)]) == pytest.approx(
        [153.361, 20.505], abs=1e-3
    )
    assert params["kappa"] == pytest.approx(1535.8, abs=0.05)


def test_a_rule_beside_an_added_column_is_not_the_header(read):
    with pytest.warns(SteinmanWarning, match="1 row"):
        data = read("ra,dec,file\ndeg,deg,a\n-----,-----,a\n150,20.5,a\n157.5,-0.25,a\n")
    np.testing.assert_allclose(data.points, read(STARS).points)


PREAMBLE = (
    "#\n#   VizieR Astronomical Server\n#    Date: 2022-02-27T15:09:07 [V1.99+ (14-Oct-2013)]\n"
    "#INFO\t-out.max=50\t\n\n#RESOURCE=yCat_1\n"
)
EXPORTS = {
    "degrees": "_RAJ2000|_DEJ2000|l_V|V\ndeg|deg| |mag\n-------|-------|-|--\n"
    "150.000|+20.500| | 9\n157.500|-00.250|<|  \n",
    "sexagesimal": 'Name|RAJ2000|DEJ2000|n\n |"h:m:s"|"d:m:s"| \n----|--------|---------|-\n'
    "HD 1|10 00 00|+20 30 00|*\nHD 2|10 30 00|-00 15 00| \n",
    "odd units": "RA_ICRS|DE_ICRS|P|F|W\ndeg|deg|0.1s|10-5|%\n-----|-----|--|-|-\n"
    "150.0|+20.5|12|1|2\n157.5|-0.25|13|3|4\n",
    "no unit of angle": "RAJ2000|DEJ2000|V|B\n | |mag|mag\n-----|-----|--|-\n"
    "150.0|+20.5|12|1\n157.5|-0.25|13|3\n",
}
STARS = "ra,dec\n150,20.5\n157.5,-0.25\n"


def exported(name, table):
    return f"#Table\t{name}:\n#Name: {name}\n#Column\tV\t(F5.2)\tMagnitude\t[ucd=phot]\n{table}\n"


@pytest.mark.parametrize("form", EXPORTS)
@pytest.mark.parametrize("separator", "\t;|")
def test_exports_of_vizier(read, form, separator):
    data = read(PREAMBLE + exported("I_1_main", EXPORTS[form].replace("|", separator)))
    np.testing.assert_allclose(data.points, read(STARS).points, atol=1e-14)


def test_an_export_of_several_tables(read):
    other = "RAJ2000|DEJ2000\ndeg|deg\n---|---\n90.0|0.0\n"
    text = PREAMBLE + exported("main", EXPORTS["degrees"]) + exported("notes", other)
    with pytest.warns(SteinmanWarning, match="VizieR table 'main' and not 'notes'"):
        np.testing.assert_allclose(read(text).points, read(STARS).points, atol=1e-14)
    np.testing.assert_allclose(read(text, sheet="notes").points, [[0, 1, 0]], atol=1e-14)


def test_planes_with_a_slash(read):
    data = read("120/30\n125/35\n118/28\n130/33\n115/31\n", coords="dipdir-dip")
    mu = steinman.fit("watson", data, method="mle").params["mu"]
    x, y, z = mu * np.sign(mu[2])
    pole = np.degrees([np.arctan2(y, x), np.arcsin(z)]) % 360
    assert pole == pytest.approx([301.84, 58.71], abs=5e-3)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("strike/dip\n045/30\n120/60\n", {}),
        ("Strike / Dip (deg)\n45 / 30\n120 / 60\n", {}),
        ("site,strike_dip\na,45/30\nb,120/60\n", {}),
        ("site;Bedding (strike/dip);n\na;45,0/30;1\nb;120/60;2\n", {}),
        ("dip/dip direction\n30/135\n60/210\n", {}),
        ("# strike/dip\n225/30SE\n120/60 SW\n", {}),
        ("N45E/30SE\nN60W/60SW\n", {"coords": "strike-dip"}),
        ("225/30 SE\n120/60 SW\n", {"coords": "strike-dip"}),
        ("a 045°/30°\nb 120°/60°\n", {"coords": "strike-dip"}),
        ("S0\n045/30\n120/60\n", {"coords": "strike-dip", "columns": "1,2"}),
        ("1 045/30\n2 120/60\n", {"coords": "strike-dip", "columns": "2,3"}),
        (
            "bedding,joint,e,n\n45/30,10/80,5,6\n120/60,15/85,7,8\n",
            {"coords": "strike-dip", "columns": "bedding.1,bedding.2"},
        ),
        (
            "bedding,joint\n45/30,10/80\n120/60,15/85\n",
            {"coords": "strike-dip", "columns": "bedding"},
        ),
    ],
)
def test_the_kin_of_the_slash(read, text, options):
    expected = read("strike,dip\n45,30\n120,60\n").points
    np.testing.assert_allclose(read(text, **options).points, expected, atol=1e-14)


@pytest.mark.parametrize(
    "column",
    [
        "a 12/25 01/30 11/02",
        "a 25/12 30/01 02/11",
        "a 95/06 96/11 97/01",
        "a 03/2020 04/2020 05/2021",
        "a 1/2/2020 3/4/2020 5/6/2020",
        "a 1/2 3/4 5/16",
        "a 45/100 50/120 70/200",
        "pressure 120/80 130/85 110/70",
    ],
)
def test_dates_and_fractions_stay_text(read, column):
    name, *cells = column.split()
    text = f"{name},dir\n" + "".join(f"{cell},100\n" for cell in cells)
    assert layout(text)[:2] == ([name, "dir"], ["text", "number"])
    with pytest.raises(InputError, match=r"no table of numbers|1 column of numbers, and needs 2"):
        read("\n".join(column.split()), coords="strike-dip")


def test_a_column_of_planes_leaves_others_their_numbers(read):
    data = read("plane,a,b\n120/30,0.6,0.8\n125/35,0,1\n", columns="2,3")
    np.testing.assert_allclose(data.points, [[0.6, 0.8], [0, 1]])


def test_a_fault_in_a_plane_is_placed(read):
    with pytest.raises(InputError, match="Line 4, column 'dip': '3O'"):
        read("strike/dip\n120/30\n125/35\n118/3O\n")
    with pytest.warns(SteinmanWarning, match="1 row"):
        assert len(read("strike/dip\n120/30\nNA\n118/30\n")) == 2
