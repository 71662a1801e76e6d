import pytest

from gpricing.market.folder import read_market

OPTIONS = """\
date,contract,close,volume
2022-03-14,IO2204-C-4000,1180.4,1200
2022-03-14,IO2204-P-4000,2.6,35
2022-03-15,IO2206-C-5200,131.0,7
"""
UNDERLYING = """\
date,close
2022-03-14,5170.25
2022-03-15,5150.5
2022-03-16,5160.0
2022-03-17,5165.0
2022-03-18,5155.0
"""


@pytest.fixture
def folder(tmp_path):
    """Write files by name over a small invented market. None leaves one out."""

    def write(**files):
        files = {"options": OPTIONS, "underlying": UNDERLYING} | files
        for name, content in files.items():
            if content is not None:
                name = "market.yaml" if name == "market" else name
                path = tmp_path / "data" / (name if "." in name else f"{name}.csv")
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / "data"

    return write


@pytest.fixture
def market(folder):
    return lambda **files: read_market(folder(**files))


@pytest.fixture
def terms():
    """A market's quotes as plain tuples."""

    def spell(market):
        return [
            (f"{q.date:%Y-%m-%d}", f"{q.expiry:%Y-%m-%d}", q.strike, q.type, q.price)
            for q in market.quotes.itertuples()
        ]

    return spell
