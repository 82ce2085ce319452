import warnings

import pytest

from pmodels import EstimationWarning, read_table


@pytest.fixture
def read(tmp_path):
    """Read text or bytes as a file. `warns` is a pattern that one warning must match."""

    def read(content, warns=None, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        if warns is None:
            return read_table(path, **options)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", EstimationWarning)
            with pytest.warns(EstimationWarning, match=warns):
                return read_table(path, **options)

    return read
