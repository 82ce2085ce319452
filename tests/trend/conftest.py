import pytest

import pmodels


@pytest.fixture(scope="session")
def oil(data_dir):
    return pmodels.datasets.oil_products()
