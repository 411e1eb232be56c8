"""The commands for matrices and charges, and the report."""

import csv
import hashlib
import shutil

import openpyxl
import pytest
from numpy.testing import assert_allclose
from oracles import ROOT, printed

from creditmig import portfolio, read_book, read_matrix, report

EXAMPLES = ROOT / "examples"
RUN = EXAMPLES / "run.toml"
FITTED = [
    EXAMPLES / "financial.csv",
    "--pd",
    EXAMPLES / "basel_pd.csv",
    "--absorb",
    "CCC",
    "--to",
    "1m",
]
HOSTILE = "=<img src=x onerror=alert(1)>[bold]$_$"


def test_matrix_gives_table_29(cli, tmp_path):
    result = cli("matrix", *FITTED, "--compare", "--out", tmp_path / "m.csv", "--json")
    assert result["states"] == ["AAA", "AA", "A", "BBB", "BB", "B", "D"]
    assert_allclose(result["matrix"], printed("yavin_29_monthly"), rtol=0, atol=5.1e-7)
    assert result["methods"]["best"]["error"]["frobenius_norm"] <= 0.006715
    assert read_matrix(tmp_path / "m.csv").values.tolist() == result["matrix"]
    shown = cli("matrix", *FITTED, "--method", "qom")
    assert "98.9366%" in shown.stdout
    assert shown.stderr.count("warning: ") == shown.stderr.count("wipes out") == 1


def test_errors_exit_with_2_and_no_traceback(cli, tmp_path):
    copy = shutil.copy(EXAMPLES / "financial.csv", tmp_path)
    for arguments, message in (
        (["matrix", "absent.csv", "--json"], "error: absent.csv cannot be read"),
        (["matrix", copy, "--to", "soon"], "--to is 'soon'"),
        (["matrix", copy, "--out", copy], "would be overwritten"),
        (["irc", RUN, "--by", "trader"], "no column 'trader'"),
        (["irk"], "Did you mean 'irc'"),
    ):
        result = cli(*arguments, status=2)
        assert (message in result.stderr, result.stdout) == (True, "")


def test_irc_is_the_library_call(cli):
    result = cli(
        "irc", RUN, "--scenarios", "1e4", "--seed", 5, "--remove", "T0001", "--replay", 3, "--json"
    )
    ours = portfolio.simulate(read_book(RUN), 10_000, rng=5)
    for name in ("var", "var_stderr", "expected_shortfall", "expected_loss", "scenarios"):
        assert result[name] == getattr(ours, name)
    assert sum(row["var"] for row in result["contributions"]["desk"]) == pytest.approx(ours.var)
    assert result["what_if"]["var"] == result["var"] + result["what_if"]["var_change"]


def test_drc_and_uncertainty(cli):
    assert cli("drc", RUN, "--rel-error", 0.01, "--json")["rel_error"] <= 0.01
    rows = cli("uncertainty", RUN, "--scenarios", 10_000, "--json")["variants"]
    change = {row["variant"]: row["var_change"] for row in rows}
    assert {"as given", "PDs: replace", "PDs: floor, maximum", "root: qom", "root: weighted"} < set(
        change
    )
    assert change["correlation: +20%"] > 0 > change["correlation: -20%"]
    assert change["recovery: -10 points"] > 0 > change["recovery: +10 points"]


def test_pool(cli):
    files = [
        EXAMPLES / f"{sector}.csv"
        for sector in ("corporate", "financial", "government", "corporate")
    ]
    result = cli("pool", *files, "--correlation", 0.2, "--steps", 1, "--json")
    assert result["df"]["percentiles"][1]["B"] == pytest.approx(
        portfolio.large_portfolio_loss(0.0539, 0.2), abs=1e-6
    )
    assert [row["breaches"] for row in result["df"]["backtest"]][3] == 0


@pytest.fixture
def hostile_run(tmp_path):
    folder = shutil.copytree(EXAMPLES, tmp_path / "book")
    positions = folder / "synthetic_positions.csv"
    positions.write_text(positions.read_text().replace("high yield", HOSTILE))
    return folder / "run.toml"


def test_the_folder_keeps_names_as_text(cli, hostile_run, tmp_path):
    for kind in ("csv", "xlsx"):
        shown = cli(
            "irc", hostile_run, "--scenarios", 6000, "--out", tmp_path, "--out-format", kind
        )
    assert HOSTILE in shown.stdout
    with (tmp_path / "contributions_by_desk.csv").open() as file:
        assert next(csv.DictReader(file))["desk"] == "'" + HOSTILE
    cell = openpyxl.load_workbook(tmp_path / "contributions_by_desk.xlsx").active["A2"]
    assert (cell.value, cell.data_type) == (HOSTILE, "s")
    stored = report.read_result(tmp_path)
    assert (
        stored["repeat"]["input_sha256"]["run.toml"] == hashlib.sha256(RUN.read_bytes()).hexdigest()
    )
    flags = stored["repeat"]["command"].split()[3:]
    assert cli("irc", hostile_run, *flags, "--json")["var"] == stored["var"]


def test_result_format_1_opens():
    stored = report.read_result(ROOT / "tests/fixtures/result_v1.json")
    assert (stored["format_version"], stored["scenarios"], stored["seed"]) == (1, 6000, 1)


def test_the_report_in_a_browser(cli, hostile_run, tmp_path):
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed")
    from playwright.sync_api import sync_playwright

    file, events = tmp_path / "report.html", []
    result = cli("irc", hostile_run, "--scenarios", 6000, "--report", file, "--json")
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page(
            viewport={"width": 400, "height": 800}
        )
        for event in ("request", "dialog", "console", "pageerror"):
            page.on(event, lambda item: events.append(getattr(item, "url", item)))
        page.goto(file.as_uri())
        assert page.inner_text("#charge") == f"{result['var']:,.0f}"
        assert page.get_by_role("rowheader", name=HOSTILE).is_visible()
        assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [
            True,
            True,
        ]
        assert page.evaluate("document.documentElement.scrollWidth") <= 400
        assert page.get_by_text("Repair error when compounded").count() == 3
    assert [url for url in events if not str(url).startswith("data:")] == [file.as_uri()]


def test_the_report_from_python(tmp_path):
    from books import three_names

    report.write_report(portfolio.simulate(three_names(), 100, rng=1), tmp_path / "r.html")
    assert "Fewer than ten scenarios" in (tmp_path / "r.html").read_text()
