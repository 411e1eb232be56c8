"""A matrix as people save it reads like a clean one."""

import gzip

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose
from oracles import ROOT, outside

from creditmig import (
    CreditmigWarning,
    InputError,
    TransitionMatrix,
    read_matrix,
    read_pds,
    write_matrix,
)

EXPECTED = [[0.9, 0.08, 0.02, 0], [0.05, 0.85, 0.095, 0.005], [0, 0.1, 0.8, 0.1], [0, 0, 0, 1]]
CLEAN = (
    "from,A,BBB,BB,D\nA,0.9,0.08,0.02,0\nBBB,0.05,0.85,0.095,0.005\nBB,0,0.1,0.8,0.1\nD,0,0,0,1\n"
)
PERCENT = ",A,BBB,BB,D\nA,90,8,2,0\nBBB,5,85,9.5,0.5\nBB,0,10,80,10\n"
FORMS = {
    "clean": CLEAN,
    "a column of remarks": CLEAN.replace("\n", ",checked\n").replace("checked", "Notes", 1),
    "percent with no default row": PERCENT,
    "percent with a default row of 1": PERCENT + "D,0,0,0,1\n",
    "percent and dashes": ",A,BBB,BB,D\nA,90%,8 %,2%,-\nBBB,5%,85%,9.5%,.5%\nBB,,10%,80%,10%\n",
    "counts with totals": (
        'x,A,BBB,BB,D,Total\nA,45,4,1,0,50\nBBB,100,"1,700",190,10,"2,000"\nBB,0,1,8,1,10\n'
    ),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "stated separator": "sep=|\n" + CLEAN.replace(",", "|"),
    "tabs and CRLF": CLEAN.replace(",", "\t").replace("\n", "\r\n"),
    "aligned with spaces": CLEAN.replace(",", "   ").replace("from", "    "),
    "title and footnote": f"One-year rates, 2016\n,,,,\n{CLEAN}\nSource: a synthetic example,,,,\n",
    "lower-case rows": CLEAN.replace("\nBBB", "\nbbb").replace("\nD", "\nDefault"),
    "no row labels": "A,BBB,BB,D\n"
    + "".join(r.partition(",")[2] + "\n" for r in CLEAN.split()[1:]),
    "alphabetical": ",A,BB,BBB,D\nA,.9,.02,.08,0\nBB,0,.8,.1,.1\nBBB,.05,.095,.85,.005\n",
    "worst first": ",D,BB,BBB,A\nD,1,0,0,0\nBB,.1,.8,.1,0\nBBB,.005,.095,.85,.05\nA,0,.02,.08,.9\n",
    "withdrawn column": ",A,BBB,BB,D,NR\nA,45,4,1,0,50\nBBB,5,85,9.5,0.5,0\nBB,0,9,72,9,10\n",
    "rounded": CLEAN.replace("0.85", "0.8498"),
    "list of moves": (
        "from,to,n\nA,A,45\nA,BBB,4\nA,BB,1\nBBB,D,1\nBBB,A,10\nBBB,BBB,170\nBBB,BB,19\n"
        "BB,BBB,1\nBB,BB,8\nBB,D,1\n"
    ),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_forms(write, form, encoding):
    matrix = read_matrix(write("m.csv", FORMS[form], encoding))
    assert matrix.states == ("A", "BBB", "BB", "D")
    assert_allclose(matrix, EXPECTED, rtol=0, atol=1e-15)


@pytest.mark.parametrize(
    ("form", "note"),
    [
        ("rounded", "1 row missed 1 by up to 0.0002"),
        ("withdrawn column", "50.00% of a row (A)"),
        ("worst first", "best first"),
    ],
)
def test_no_repair_is_silent(write, form, note):
    assert note in " ".join(read_matrix(write("m.csv", FORMS[form])).notes)
    assert read_matrix(write("m.csv", CLEAN)).notes == ()


def test_cp1252_gzip_and_bare_numbers(write, tmp_path):
    assert read_matrix(write("m.csv", ",Sûr,Défaut\nSûr,.9,.1\n", "cp1252")).states == (
        "Sûr",
        "Défaut",
    )
    (tmp_path / "m.gz").write_bytes(gzip.compress(CLEAN.encode()))
    np.savetxt(tmp_path / "m.txt", EXPECTED)
    for name in ("m.gz", "m.txt"):
        assert_allclose(read_matrix(tmp_path / name), EXPECTED)


def test_a_workbook_with_a_cover_sheet_and_an_offset_table(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = "Read me"
    sheet = book.create_sheet("Rates")
    sheet["B2"] = "One-year rates"
    for j, label in enumerate(["A", "BBB", "BB", "D"]):
        sheet.cell(4, 3 + j, label), sheet.cell(5 + j, 2, label)
        for i in range(4):
            sheet.cell(5 + i, 3 + j, EXPECTED[i][j]).number_format = "0.00%"
    book.save(tmp_path / "m.xlsx")
    assert_allclose(read_matrix(tmp_path / "m.xlsx"), EXPECTED)
    book.copy_worksheet(sheet)
    book.save(tmp_path / "m.xlsx")
    with pytest.raises(InputError, match=r"several sheets.*m.xlsx#Rates"):
        read_matrix(tmp_path / "m.xlsx")
    assert_allclose(read_matrix(tmp_path / "m.xlsx#rates"), EXPECTED)


def test_numbered_grades_and_a_live_d(write):
    assert read_matrix(write("m.csv", ",1,2,3\n1,.9,.1,0\n2,.1,.8,.1\n")).states == ("1", "2", "3")
    own = read_matrix(write("m.csv", ",C,D,E\nC,.9,.1,0\nD,.1,.8,.1\n"))
    assert (own.scale.default, own["D", "E"]) == ("E", 0.1)


TRANSPOSED = ",A,B,D\nA,.9,.1,0\nB,.08,.8,0\nD,.02,.1,1\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TRANSPOSED, "is transposed"),
        (",A,B\nA,90,10\nB,8,70\nD,3,10\n", "is transposed"),
        (
            CLEAN.replace("0.8,", "0.7035,"),
            r"row BB: the probabilities sum to 0.9035, not 1.*--withdrawn",
        ),
        (CLEAN.replace("0.095", "NaN"), "row BBB, column BB: 'NaN' is not a finite number"),
        (CLEAN.replace("0.095", "-0.095"), "row BBB, column BB: -0.095 is negative"),
        (",A,D\nA,-.1,.1\nD,0,0\n", "is a generator"),
        (CLEAN.replace("\nBB,", "\nBX,"), "the row 'BX' is no column"),
        (CLEAN.replace("\nBB,", "\nA,"), "each row needs a label of its own"),
        (CLEAN.replace("BB,0,0.1,0.8,0.1\n", ""), "the row BB is missing"),
        (CLEAN.replace("D,0,0,0,1", "D,0,0,.1,.9"), "--default D"),
        ("", "no table of numbers"),
    ],
)
def test_errors_name_the_place(write, text, message):
    with pytest.raises(InputError, match=rf"m\.csv.*{message}"):
        read_matrix(write("m.csv", text))


def test_the_remedies_work(write):
    assert read_matrix(write("m.csv", TRANSPOSED), transpose=True)["A", "D"] == 0.02
    assert read_matrix(write("m.csv", ",A,D\nA,.7,.1\n"), withdrawn="stay")[
        "A", "A"
    ] == pytest.approx(0.9)
    assert (
        read_matrix(write("m.csv", ",A,Def\nA,.9,.1\nDef,.2,.8\n"), default="Def")["Def", "Def"]
        == 1
    )


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "json", "parquet"])
def test_a_written_matrix_keeps_its_horizon_and_its_labels(tmp_path, suffix):
    matrix = TransitionMatrix(EXPECTED, ["=1+1", "+good", "a, b", "Loss"]).root(12)
    write_matrix(matrix, path := tmp_path / f"m.{suffix}")
    back = read_matrix(path)
    assert (back.scale, back.horizon) == (matrix.scale, matrix.horizon)
    assert_allclose(back, matrix, rtol=1e-15 if suffix == "xlsx" else 0)
    with pytest.raises(InputError, match="over 1m, but its horizon is given as 1y"):
        read_matrix(path, horizon="1y")
    if suffix == "csv":
        assert path.read_text().startswith("from (1m),'=1+1,'+good")
    if suffix == "xlsx":
        assert openpyxl.load_workbook(path).active["B1"].data_type == "s"


@pytest.mark.parametrize("name", ["matrix_v1.json", "matrix_v1.csv"])
def test_format_version_1_opens(name):
    matrix = read_matrix(ROOT / "tests" / "fixtures" / name)
    assert (matrix.states, matrix.horizon, matrix["A", "D"]) == (("A", "D"), 0.25, 0.125)


def test_a_later_format_is_refused(write):
    stored = (ROOT / "tests/fixtures/matrix_v1.json").read_text()
    with pytest.raises(InputError, match="Upgrade creditmig"):
        read_matrix(write("m.json", stored.replace('"format_version": 1', '"format_version": 2')))


@pytest.mark.parametrize(
    ("name", "move", "annual"),
    [("jlt_1997.csv", ("5", "7"), 0.0685), ("sp_1981_2016_1y.csv", ("B", "D"), 3.76 / 87.94)],
)
def test_published_files_give_a_monthly_matrix(name, move, annual):
    monthly = read_matrix(outside(f"matrices/{name}")).root(12)
    assert len(monthly) == 8
    assert monthly.at_horizon("1y")[move] == pytest.approx(annual, abs=1e-4)


@pytest.mark.parametrize(
    "text",
    [
        "rating,pd\nA,0.001\nB,0.02\n",
        "Basel PDs, 2016\nRating;PD (%)\nA;0,1\nB;2\n",
        "rating,pd_bp\nA,10\nB,200\n",
        "Grade,Rating,PD\n1,A,0.05%\n2,A,0.15%\n3,B,200bp\n",
    ],
)
def test_pds(write, text):
    assert read_pds(write("pd.csv", text)) == pytest.approx({"A": 0.001, "B": 0.02})


def test_doubtful_pds_are_not_guessed_in_silence(write):
    with pytest.warns(CreditmigWarning, match="read as percentages"):
        assert read_pds(write("pd.csv", "rating,pd\nA,0.1\nB,2\n"))["B"] == 0.02
    with pytest.raises(InputError, match=r"row 2, column pd %: '1.234' may have a decimal mark"):
        read_pds(write("pd.csv", "rating;pd %\nB;1.234\n"))
    assert read_pds(write("pd.csv", "rating;pd %\nB;1.234\n"), decimal=".") == {"B": 0.01234}
    with pytest.raises(InputError, match="row 3, column rating: 'A' is also in row 2"):
        read_pds(write("pd.csv", "rating,pd\nA,0.1\nA,0.2\n"))
