import io
import sys
import threading
import zipfile
from datetime import date
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import pandas as pd
import pytest
from typer.testing import CliRunner

from gpricing.cli.data import app
from gpricing.errors import ConfigError, DataError, MissingExtraError, ServiceError
from gpricing.market import fetch
from gpricing.market.fetch import Pace, fetch_index, fetch_options
from gpricing.market.folder import read_market

PAGE = b"<html><body>Busy</body></html>"


def archive(*days, text="合约代码,今收盘,今结算\nIO2206-C-5000,200,201.5\n"):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as file:
        for day in days:
            file.writestr(zipfile.ZipInfo(f"{day}_1.csv"), text.encode("gbk"))
    return buffer.getvalue()


MARCH, APRIL = archive(20220314, 20220331), archive(20220429)


@pytest.fixture
def site(monkeypatch, tmp_path):
    """A loopback site that gives each month's answers in turn, and then repeats the last."""
    monkeypatch.setenv("no_proxy", "*")
    site = SimpleNamespace(answers={}, asked=[], waits=[], options=tmp_path / "options")

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            site.asked.append(self.path)
            queue = site.answers.get(self.path[-10:-4], [(404, PAGE, {})])
            answer = queue.pop(0) if len(queue) > 1 else queue[0]
            status, body, headers = (200, answer, {}) if isinstance(answer, bytes) else answer
            self.send_response(status)
            for key, value in ({"Content-Length": len(body)} | headers).items():
                self.send_header(key, str(value))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        site.url = f"http://127.0.0.1:{server.server_port}"
        pace = Pace(attempts=3, sleep=site.waits.append)
        site.fetch = lambda end=date(2022, 4, 30): list(
            fetch_options(tmp_path, date(2022, 3, 1), end, site.url, pace)
        )
        yield site
        server.shutdown()


@pytest.fixture
def akshare(monkeypatch):
    days = [date(2022, 3, 14), date(2022, 3, 31)]
    index = pd.DataFrame({"date": days, "close": [5100.0, 5120.0]})
    module = SimpleNamespace(stock_zh_index_daily=lambda symbol: {"sh000300": index}[symbol])
    monkeypatch.setitem(sys.modules, "akshare", module)
    return module


def test_the_command_fills_a_folder_that_reads(site, akshare, tmp_path):
    site.answers = {"202203": [MARCH]}
    dates = ["--start", "2022-03-01", "--end", "20220331"]
    result = CliRunner().invoke(app, ["fetch", *dates, "--url", site.url, str(tmp_path)])
    assert result.exit_code == 0, result.exception
    assert site.asked == ["/sj/historysj/202203/zip/202203.zip"]
    quotes = read_market(tmp_path).quotes
    assert quotes[["price", "spot"]].to_numpy().tolist() == [[201.5, 5100], [201.5, 5120]]


def test_a_month_that_redirects_to_an_error_page_does_not_stop_the_later_ones(site):
    site.answers = {
        "202203": [(302, b"", {"Location": "/error_page/error_404.html"})],
        "r_404.": [PAGE],
        "202204": [(302, b"", {"Location": "/mirror/202404.zip"})],
        "202404": [APRIL],
    }
    with pytest.raises(ServiceError, match="no archive for 202203"):
        site.fetch()
    assert (site.options / "202204.zip").read_bytes() == APRIL
    assert len(site.asked) == 4


def test_requests_are_paced_and_retried(site):
    site.answers = {"202203": [(503, PAGE, {}), (429, b"", {"Retry-After": 17}), MARCH]}
    site.answers["202204"] = [APRIL]
    assert site.fetch() == ["202203: 2 days", "202204: 1 days"]
    assert site.waits == [2, 17, 1]


@pytest.mark.parametrize(
    "answer",
    [
        PAGE,
        APRIL[:-20],
        (200, APRIL[:50], {"Content-Length": len(APRIL)}),
        archive(20220429, text=PAGE.decode()),
        MARCH,
        archive(),
        (403, PAGE, {}),
        (404, PAGE, {}),
        (429, b"", {"Retry-After": 86400}),
    ],
    ids=[
        "page",
        "cut",
        "dropped",
        "zipped page",
        "wrong month",
        "empty",
        "403",
        "404",
        "long wait",
    ],
)
def test_a_bad_answer_is_never_kept_and_the_next_run_resumes(site, answer):
    site.answers = {"202203": [MARCH], "202204": [answer]}
    with pytest.raises(ServiceError, match="202204"):
        site.fetch()
    assert [path.name for path in site.options.iterdir()] == ["202203.zip"]
    assert max(site.waits) < 60
    site.answers, site.asked = {"202204": [APRIL]}, []
    assert site.fetch()[0] == "202203: already here"
    assert len(site.asked) == 1
    assert (site.options / "202204.zip").read_bytes() == APRIL


@pytest.mark.parametrize("stored", [archive(20220314), MARCH[:40]], ids=["unfinished", "damaged"])
def test_an_incomplete_month_is_fetched_again(site, stored):
    site.options.mkdir()
    (site.options / "202203.zip").write_bytes(stored)
    site.answers = {"202203": [MARCH]}
    site.fetch(date(2022, 3, 31))
    assert (site.options / "202203.zip").read_bytes() == MARCH


def test_an_endless_answer_is_cut_off(site, monkeypatch):
    monkeypatch.setattr(fetch, "MAX_DOWNLOAD_BYTES", 50)
    site.answers = {"202203": [MARCH]}
    with pytest.raises(ServiceError, match="over the limit"):
        site.fetch()


def test_nothing_is_asked_for_a_bad_range_or_an_occupied_folder(site, tmp_path):
    with pytest.raises(ConfigError, match="No options traded"):
        site.fetch(date(2022, 2, 1))
    (tmp_path / "options.csv").write_text("mine")
    with pytest.raises(DataError, match="has its options already"):
        site.fetch()
    assert site.asked == []


def test_the_index_adds_to_the_same_series_and_spares_another(akshare, tmp_path):
    path = tmp_path / "underlying.csv"
    path.write_text("date,close\n2022-03-11,5090\n2022-03-14,5101\n")
    fetch_index(tmp_path)
    assert pd.read_csv(path)["close"].tolist() == [5090, 5101, 5120]
    path.write_text(other := "date,close\n2022-03-14,2900\n")
    with pytest.raises(DataError, match="left as it is"):
        fetch_index(tmp_path)
    assert path.read_text() == other


def test_an_empty_index_is_retried_and_not_kept(akshare, tmp_path):
    akshare.stock_zh_index_daily, waits = lambda symbol: pd.DataFrame(), []
    with pytest.raises(ServiceError, match="3 tries"):
        fetch_index(tmp_path, Pace(attempts=3, sleep=waits.append))
    assert waits == [2, 4]
    assert not list(tmp_path.iterdir())


def test_without_akshare_the_install_command_is_named(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "akshare", None)
    with pytest.raises(MissingExtraError, match=r"\[fetch\]"):
        fetch_index(tmp_path)
