import pytest

from tests.deploy.stack import Stack


@pytest.fixture
def stack(servers):
    return Stack(servers)
