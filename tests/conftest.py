import pytest
from hypothesis import settings

from tests.support.build import STARTER
from tests.support.servers import Servers

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def servers(tmp_path):
    running = Servers(tmp_path)
    yield running
    running.close()


@pytest.fixture
def site_file(tmp_path):
    path = tmp_path / "site.yaml"
    path.write_text(STARTER)
    return path
