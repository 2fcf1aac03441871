# `make help` lists the targets.

# Where the Python tools live. The tests read the same variable.
override KEYWARD_TOOLS := $(abspath $(or $(KEYWARD_TOOLS),.tools))
export KEYWARD_TOOLS
BIN := $(KEYWARD_TOOLS)/venv/bin

# Found by content and by name, so that a new file is linted without being listed here.
SOURCES = git ls-files --cached --others --exclude-standard
SHELL_SCRIPTS = $(shell git grep --untracked -lIE '^.!(/usr/bin/env |/bin/)(ba)?sh$$' -- ':!*.md' ':!*.rs')
PYTHON_FILES = $(wildcard $(shell $(SOURCES) '*.py'))

.PHONY: help test lint lint-template generate tools need-cargo

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "make %-18s %s\n", $$1, $$2 }' $(MAKEFILE_LIST)

test: need-cargo lint-template ## Check the template and run every test
	cargo test --locked

lint: need-cargo tools ## Run rustfmt, clippy, shellcheck and ruff
	cargo fmt --all --check
	cargo clippy --locked --all-targets -- -D warnings
	"$(BIN)/shellcheck" $(SHELL_SCRIPTS)
	$(if $(PYTHON_FILES),"$(BIN)/ruff" check --no-cache $(PYTHON_FILES))
	$(if $(PYTHON_FILES),"$(BIN)/ruff" format --no-cache --check $(PYTHON_FILES))

# cfn-lint works offline; the settings keep the AWS SDK inside it from looking for an account.
lint-template: tools ## Run cfn-lint on infra/template.yaml
	AWS_ACCESS_KEY_ID=none AWS_SECRET_ACCESS_KEY=none AWS_DEFAULT_REGION=us-east-1 \
	AWS_ENDPOINT_URL=http://127.0.0.1:9 AWS_EC2_METADATA_DISABLED=true SAM_CLI_TELEMETRY=0 \
	"$(BIN)/cfn-lint" infra/template.yaml

generate: need-cargo ## Rewrite the template and the OpenAPI document from the route table
	cargo run --quiet -- generate

tools: ## Install the pinned Python tools into .tools, or $KEYWARD_TOOLS
	@tools/install tools/requirements.txt "$(KEYWARD_TOOLS)/venv"

need-cargo:
	@command -v cargo >/dev/null || { echo "cargo is missing. Install Rust: https://rustup.rs" >&2; exit 1; }
