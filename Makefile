BIN := .venv/bin
PYTEST := scripts/as-root $(BIN)/python -B -m pytest -p no:cacheprovider

.PHONY: demo check test test-install test-vm soak bench install install-vm lint constraints

demo: install
	$(BIN)/flowloom demo

check: lint
	$(BIN)/python -B -m pytest -p no:cacheprovider --numprocesses 2 --dist worksteal \
		-m 'not lab and not slow' $(TESTS)

test:
	@scripts/install test
	$(PYTEST) --numprocesses 2 --dist worksteal $(TESTS)

test-install: install
	$(PYTEST) tests/install

soak:
	@scripts/install test
	$(PYTEST) tests/soak

bench: install
	scripts/as-root $(BIN)/python -B -m benchmarks $(BENCHMARKS)

# First the virtual machine from outside, then labs on its kernel. Neither needs root.
test-vm: install-vm
	$(BIN)/python -B -m pytest -p no:cacheprovider tests/vm
	PYTEST_DISABLE_PLUGIN_AUTOLOAD=1 $(BIN)/flowloom vm -- \
		python -B -m pytest -p no:cacheprovider --verbose --capture=no tests/vm/guest

install:
	@scripts/install

install-vm:
	@scripts/install vm

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

# Pins what pyproject.toml needs; add UPGRADE=--upgrade to move the existing pins too.
constraints:
	$(BIN)/uv pip compile pyproject.toml --all-extras --universal --python-version 3.11 --quiet \
		--build-constraints build-constraints.txt --no-header --no-annotate $(UPGRADE) -o constraints.txt
