BIN := .venv/bin
# The tests start hundreds of interpreters, and each would compile the package again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: setup demo quick test package lint docs

setup:
	@sh scripts/setup.sh

demo: setup
	$(BIN)/trapcard demo -o out/demo

quick: setup
	$(BIN)/pytest --quick -q -rfE -n auto --dist loadgroup

test:
	@sh scripts/setup.sh test
	$(BIN)/pytest -n auto --dist loadgroup

package: setup
	$(BIN)/pytest -m package tests/test_package.py

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: setup
	$(BIN)/python scripts/reference.py
