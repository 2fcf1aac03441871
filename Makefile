# `make help` lists the targets.

# Where the Python tools live. The tests read the same variable.
override KEYWARD_TOOLS := $(abspath $(or $(KEYWARD_TOOLS),.tools))
export KEYWARD_TOOLS
BIN := $(KEYWARD_TOOLS)/venv/bin
DENO := DENO_NO_UPDATE_CHECK=1 DENO_DIR="$(KEYWARD_TOOLS)/deno" "$(BIN)/deno" --quiet

# Found by content and by name, so that a new file is linted without being listed here.
SOURCES = git ls-files --cached --others --exclude-standard
SHELL_SCRIPTS = $(shell git grep --untracked -lIE '^.!(/usr/bin/env |/bin/)(ba)?sh$$' -- ':!*.md' ':!*.rs')
PYTHON_FILES = $(wildcard $(shell $(SOURCES) '*.py'))

.PHONY: help test lint lint-template generate tools need-cargo createsuperadmin createapikey revokeapikey

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "make %-18s %s\n", $$1, $$2 }' $(MAKEFILE_LIST)

test: need-cargo lint-template ## Check the template and run every test
	cargo test --locked

lint: need-cargo tools ## Run rustfmt, clippy, shellcheck, ruff, mypy, and deno on JavaScript
	cargo fmt --all --check
	cargo clippy --locked --all-targets -- -D warnings
	"$(BIN)/shellcheck" $(SHELL_SCRIPTS)
	$(if $(PYTHON_FILES),"$(BIN)/ruff" check --no-cache $(PYTHON_FILES))
	$(if $(PYTHON_FILES),"$(BIN)/ruff" format --no-cache --check $(PYTHON_FILES))
	"$(BIN)/mypy" --strict --cache-dir /dev/null $(filter-out tests/%,$(PYTHON_FILES))
	cd functions/console && $(DENO) lint web && $(DENO) check web/*.js

# cfn-lint works offline; the settings keep the AWS SDK inside it from looking for an account.
lint-template: tools ## Run cfn-lint on the template and the examples
	AWS_ACCESS_KEY_ID=none AWS_SECRET_ACCESS_KEY=none AWS_DEFAULT_REGION=us-east-1 \
	AWS_ENDPOINT_URL=http://127.0.0.1:9 AWS_EC2_METADATA_DISABLED=true SAM_CLI_TELEMETRY=0 \
	"$(BIN)/cfn-lint" infra/template.yaml examples/*/template.yaml

generate: need-cargo ## Rewrite the template and the OpenAPI document from the route table
	cargo run --quiet -- generate

tools: ## Install the pinned Python tools into .tools, or $KEYWARD_TOOLS
	@tools/install tools/requirements.txt "$(KEYWARD_TOOLS)/venv"

# Values reach the shell as variables, so that quotes and spaces in them stay text.
KEYWARD ?= cargo run --quiet --
flag = $(if $(value $1),$2 "$$$1")
WHERE = $(call flag,STACK,--stack) $(call flag,DATA_DIR,--data-dir)
# Some systems keep the host's name in the environment as NAME.
NAMED = $(if $(filter command,$(origin NAME)),$(call flag,NAME,--name))

createsuperadmin: need-cargo ## Issue an admin key: [NAME=] [STACK= or DATA_DIR=] [ARGS=]
	@$(KEYWARD) admin create $(WHERE) $(NAMED) $(ARGS)

createapikey: need-cargo ## Issue a key: [NAME=] [TIER=] [TENANT=] [STACK= or DATA_DIR=] [ARGS=]
	@$(KEYWARD) keys create $(WHERE) $(NAMED) $(call flag,TIER,--tier) $(call flag,TENANT,--tenant) $(ARGS)

revokeapikey: need-cargo ## Revoke a key: KEY=<id or prefix> [STACK= or DATA_DIR=] [ARGS=]
	@test -n "$$KEY" || { echo "Name the key: make revokeapikey KEY=<id or prefix>" >&2; exit 1; }
	@$(KEYWARD) keys revoke $(WHERE) $(ARGS) -- "$$KEY"

need-cargo:
	@command -v cargo >/dev/null || { echo "cargo is missing. Install Rust: https://rustup.rs" >&2; exit 1; }
