BIN := .venv/bin

.PHONY: demo test test-vm install install-vm lint constraints

demo: install
	$(BIN)/flowloom demo

test: install
	scripts/as-root $(BIN)/python -B -m pytest -p no:cacheprovider $(TESTS)

# First the virtual machine from outside, then labs on its kernel. Neither needs root.
test-vm: install-vm
	$(BIN)/python -B -m pytest -p no:cacheprovider tests/vm
	$(BIN)/flowloom vm -- python -B -m pytest -p no:cacheprovider -rsP --show-capture=stderr tests/vm/guest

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
