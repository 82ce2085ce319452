import socket
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pandas as pd
import pytest

from pmodels import datasets
from pmodels.datasets import _sources

DAYS = pd.bdate_range("1986-06-02", "2024-04-05")


class Fred(BaseHTTPRequestHandler):
    """Serves made-up prices that tell the date, with no gasoline quote on one Friday."""

    def do_GET(self):
        code = self.path.lstrip("/")
        self.server.requests.append(code)
        prices = pd.Series(1.0 + np.arange(len(DAYS)), DAYS, object, code)
        if code == "DGASNYH":
            prices["1986-06-13"] = "."
        body = (self.server.page or prices.rename_axis("DATE").to_csv()).encode()
        fault = self.server.faults.pop(0) if self.server.faults else 200
        self.send_response(fault if isinstance(fault, int) else 200)
        if fault == "broken":
            self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        ends = {"empty": 0, "broken": -4, "unended": -4, "short": body.find(b"2001-01-01")}
        self.wfile.write(body[: ends.get(fault)])

    def log_message(self, *_):
        pass


@pytest.fixture
def cache(monkeypatch, tmp_path):
    monkeypatch.delenv("PMODELS_DATA", raising=False)
    monkeypatch.setenv("PMODELS_CACHE", str(tmp_path))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(_sources, "_PAUSES", (0, 0))
    return tmp_path


@pytest.fixture
def server(cache, monkeypatch):
    with HTTPServer(("127.0.0.1", 0), Fred) as server:
        server.requests, server.page, server.faults = [], None, []
        monkeypatch.setattr(_sources, "FRED_URL", f"http://127.0.0.1:{server.server_port}/{{code}}")
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


def test_download_takes_the_last_full_day_and_is_cached(server):
    prices = np.exp(datasets.oil_products() / 10) * [42, 1, 1]
    assert prices.shape == (1974, 3)
    np.testing.assert_allclose(prices[:3], np.outer([5, 9, 15], np.ones(3)))
    datasets.oil_products()
    assert server.requests == ["DCOILWTICO", "DHOILNYH", "DGASNYH"]


def test_a_page_that_is_no_table_is_not_cached(server, cache):
    server.page = "<html>Sign in to this network</html>"
    with pytest.raises(ValueError, match="did not return the expected table"):
        datasets.oil_products()
    assert not list(cache.iterdir())


@pytest.mark.parametrize(
    ("fault", "words", "attempts"),
    [(404, "HTTP 404 Not Found", 1), (503, "HTTP 503", 3), ("empty", "empty", 3),
     ("short", "cut short", 3), ("unended", "cut short", 3), ("broken", "broke off", 3)],
)  # fmt: skip
def test_a_failed_download_is_named_and_not_cached(server, cache, fault, words, attempts):
    server.faults = [fault] * 3
    with pytest.raises(ValueError, match=words):
        datasets.oil_products()
    assert len(server.requests) == attempts and not list(cache.iterdir())


def test_a_passing_failure_is_retried_and_a_short_copy_replaced(server, cache):
    (cache / "fred_DCOILWTICO.csv").write_text("DATE,DCOILWTICO\n1986-06-02,1\n")
    server.faults = [429, "broken"]
    assert datasets.oil_products()["wti"].is_unique
    assert server.requests.count("DCOILWTICO") == 3
    assert len(pd.read_csv(cache / "fred_DCOILWTICO.csv")) == len(DAYS)


def test_offline_says_what_to_do(cache, monkeypatch):
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))  # held but not listening, so connections are refused
        monkeypatch.setattr(_sources, "FRED_URL", f"http://127.0.0.1:{silent.getsockname()[1]}/")
        with pytest.raises(ValueError, match=r"Cannot download.*save it as.*crude\(\)"):
            datasets.oil_products()


def test_a_folder_without_the_file(monkeypatch, tmp_path):
    monkeypatch.setenv("PMODELS_DATA", str(tmp_path))
    with pytest.raises(ValueError, match="has no eia_spot_fridays_last_quote.csv"):
        datasets.oil_products()


def test_the_papers_sample(data_dir):
    oil = datasets.oil_products()
    assert list(oil.columns) == ["wti", "heating_oil", "gasoline"]
    assert (len(oil), str(oil.index[-1].date())) == (1974, "2024-03-29")
    assert oil.notna().all(axis=None)


def test_crude_needs_no_network(cache):
    from arch.data import crude

    np.testing.assert_allclose(np.exp(datasets.crude() / 10)["wti"], crude.load()["WTI"])
