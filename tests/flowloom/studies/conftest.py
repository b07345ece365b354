from tests.flowloom.conftest import run as run
