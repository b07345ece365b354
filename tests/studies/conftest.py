from tests.offline.conftest import run as run
