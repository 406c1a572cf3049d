import pytest

from mgtiles.reconstruction.ct.angle_files import read_angles

ANGLES = [-7.5, 0, 7.5, 15]


@pytest.mark.parametrize(
    "text",
    [
        "-7.5\n0\n7.5\n15",
        "-7.5\r\n0\r\n\r\n7.5\r\n15\r\n\r\n",
        "-7.5\r0\r7.5\r15\r",
        "-7,5\n0\n7,5\n15\n",
        "-7,50\n0,00\n7,50\n15,00\n",
        "-7,5;0;7,5;15\n",
        "-7,5\t0\t7,5\t15\n",
        "-7,5 0 7,5 15\n",
        '"-7,5","0","7,5","15"\n',
        "-7.5,0,7.5,15\n",
        "-7.5, 0,\n7.5, 15,\n",
        "[-7.5  0.   7.5 15. ]",
        "\N{MINUS SIGN}7.5°\n0°\n7.5 °\n15 deg\n",
        "-7.5e0\n0.0E+00\n.75e1\n+15\n",
        "# scan 12\n-7.5 # first\n0\n7.5\n15\n",
        "Scan 12\n4 views\nangle (deg)\n-7.5\n0\n7.5\n15\n",
        "Angle, in degrees\n-7,5\n0\n7,5\n15\n",
        "angle,-7.5,0,7.5,15\n",
        "sep=;\nWinkel;\n-7,5;\n0;\n7,5;\n15;\n",
        "1 -7.5\n2 0\n3 7.5\n4 15\n",
        ",0\n0,-7.5\n1,0\n2,7.5\n3,15\n",
        "file,theta,time\n,deg,s\na.tif,-7.5,1\nb.tif,0,2\nc.tif,7.5,3\nd.tif,15,4\n",
        "angle;note\n-7,5;first\n0;\n7,5;blurred\n15;last\n",
        "file,angle,note\na.tif,-7.5,ok\nb.tif,0,ok\nc.tif,7.5,ok\nd.tif,15,ok\nTotal,15,\n",
        "a.tif -7.5\nb.tif 0\nc.tif 7.5\nd.tif 15\n",
        "-7,5;p_1\n0;p_2\n7,5;p_3\n15;p_4\n",
        "Log of scan_12\n1, scan 01.TIFF, -7.5\n2, scan 02.TIFF, 0\n3, c.png, 7.5\n4, d.png, 15\n",
        "name\tposition\n0001.tif\t-7,5\n0002.tif\t0\n0003.tif\t7,5\n0004.tif\t15\n",
    ],
)
def test_layouts(text):
    assert read_angles(text.encode(), "angles.txt").tolist() == ANGLES


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("heading", ["", "Winkel in °\r\n"])
def test_encodings(encoding, heading):
    raw = f"{heading}-7,5\r\n0\r\n7,5\r\n15\r\n".encode(encoding)
    assert read_angles(raw, "angles.txt").tolist() == ANGLES


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0,5,10\n", [0, 5, 10]),
        ("0,90\n", [0, 90]),
        ("0,0\n1,5\n2,10\n", [0, 5, 10]),
        ("view,angle\n0,15\n1,25\n2,35\n", [15, 25, 35]),
        ("0,5\n1,5\n2,5\n", [0.5, 1.5, 2.5]),
    ],
)
def test_commas_between_whole_numbers(text, expected):
    assert read_angles(text.encode(), "angles.txt").tolist() == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "angles.txt holds no angles"),
        ("angle\n", "angles.txt holds no angles"),
        ("0\n5\nten\n15\n", "line 3: 'ten' is not an angle"),
        ("angle\nNaN\n5\n", "line 2: 'NaN'"),
        ("angle\n#DIV/0!\n5\n", "line 2: '#DIV/0!'"),
        ("angle\n(5)\n0\n5\n", r"line 2: '\(5\)'"),
        ("view,angle\n0,0.5\n1,\n2,9.5\n", "line 3: ''"),
        ("a.tif 0 0.1\nb.tif 5 0.1\nc.tif 9 0.1\n", "line 1: there are 2 numbers beside a.tif"),
        ("p0.tif,\np1.tif,5\np2.tif,9\n", "line 1: there are 0 numbers beside p0.tif"),
        ("a.tif,0\nb.tif,\nc.tif,9\n", "line 2: there are 0 numbers beside b.tif"),
    ],
)
def test_faults_are_named(text, message):
    with pytest.raises(ValueError, match=message):
        read_angles(text.encode(), "angles.txt")


def test_a_table_is_put_in_the_order_of_the_files():
    table = b"file,angle\nflat.tif,0\nD:\\scan\\P10.TIF,30\nD:\\scan\\P2.TIF,20\n"
    assert read_angles(table, "log.csv", ["p2.tif", "p10.tif"]).tolist() == [20, 30]
    with pytest.raises(ValueError, match=r"no angle for p3\.tif"):
        read_angles(table, "log.csv", ["p2.tif", "p3.tif"])
