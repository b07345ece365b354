"""These tests take minutes, and run only when they are named: see `make test-vm`.

Those in this folder boot a guest. Those in guest/ run inside one.
"""

from pathlib import Path

from mininet_scripts.vm.job import in_guest

HERE = Path(__file__).resolve().parent


def pytest_ignore_collect(collection_path, config):
    named = any(Path(argument).resolve().is_relative_to(HERE) for argument in config.args)
    needs_guest = collection_path.resolve().is_relative_to(HERE / "guest")
    return True if not named or needs_guest != in_guest() else None
