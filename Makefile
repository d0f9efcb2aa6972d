BIN := .venv/bin

.PHONY: setup demo test lint docs

setup:
	@sh scripts/setup.sh

demo: setup
	$(BIN)/trapcard demo -o out/demo

test: setup
	$(BIN)/pytest -n auto --dist loadgroup

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: setup
	$(BIN)/python scripts/reference.py
