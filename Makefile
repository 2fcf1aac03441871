# `make help` lists the targets.

# Where the Python tools live. The tests read the same variable.
override KEYWARD_TOOLS := $(abspath $(or $(KEYWARD_TOOLS),.tools))
export KEYWARD_TOOLS
export PYTHONPYCACHEPREFIX := $(KEYWARD_TOOLS)/pycache
BIN := $(KEYWARD_TOOLS)/venv/bin
SAM_BIN := $(KEYWARD_TOOLS)/sam/bin
WITH_SAM := PATH="$(SAM_BIN):$$PATH"
TARGET := $(abspath $(or $(CARGO_TARGET_DIR),target))
DENO := DENO_NO_UPDATE_CHECK=1 DENO_DIR="$(KEYWARD_TOOLS)/deno" "$(BIN)/deno" --quiet

# Keeps the AWS SDK inside a tool that works offline from looking for an account.
OFFLINE_AWS := AWS_ACCESS_KEY_ID=none AWS_SECRET_ACCESS_KEY=none AWS_DEFAULT_REGION=us-east-1 \
	AWS_ENDPOINT_URL=http://127.0.0.1:9 AWS_EC2_METADATA_DISABLED=true SAM_CLI_TELEMETRY=0

# Found by content and by name, so that a new file is linted without being listed here.
SOURCES = git ls-files --cached --others --exclude-standard
SHELL_SCRIPTS = $(shell git grep --untracked -lIE '^.!(/usr/bin/env |/bin/)(ba)?sh$$' -- ':!*.md' ':!*.rs')
PYTHON_FILES = $(wildcard $(shell $(SOURCES) '*.py' ':!tests/released'))
TEMPLATES = infra/template.yaml infra/nested.yaml

.PHONY: help check test lint format deny lint-template generate tools sam-tools ministack need-cargo functions command local dist rehearse rehearse-upgrade fuzz bench bench-tools bench-outage soak mutants scale
.PHONY: createsuperadmin createapikey revokeapikey

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "make %-18s %s\n", $$1, $$2 }' $(MAKEFILE_LIST)

# The subjects of tests/integration that test the gate's promises, and the races around them.
SUBJECTS = charges:: connections:: data:: gate:: plans:: released:: revocation:: store:: tokens:: usage:: your_api::
check: need-cargo ## Run the unit tests, the simulator and the tests of the gate's promises: [SUBJECTS=]
	cargo test --locked --quiet --lib --test sim --test integration --no-run
	cargo test --locked --quiet --lib --test sim
	cargo test --locked --quiet --test integration -- $(SUBJECTS)
	@echo "That was the quick loop. make lint test runs everything."

LEFT_OUT = $(TARGET)/tmp/left-out
test: need-cargo lint-template sam-tools ministack ## Check the template, run every test, and hold the calls against the roles
	rm -rf "$(TARGET)/tmp/aws-calls" "$(LEFT_OUT)"
	cargo fetch --locked
	cargo test --locked
	KEYWARD_TEST_STORE=moto cargo test --locked --test integration --test exhaustive -- --skip store::read_back store:: gate::rate_limit gate::credits gate::lockout
	$(OFFLINE_AWS) "$(BIN)/python" tests/template/check_permissions.py "$(TARGET)/tmp/aws-calls"
	@if [ -s "$(LEFT_OUT)" ]; then echo "These did not run, although they are counted as passed:"; sort -u "$(LEFT_OUT)"; \
	else echo "No test was left out."; fi

lint: need-cargo tools deny ## Run cargo-deny, rustfmt, clippy, shellcheck, ruff, mypy, and deno on JavaScript
	cargo fmt --all --check
	rustfmt --check --edition 2024 tests/bench/floor/src/main.rs
	cargo clippy --locked --all-targets -- -D warnings
	"$(BIN)/shellcheck" $(SHELL_SCRIPTS)
	$(if $(PYTHON_FILES),"$(BIN)/ruff" check --no-cache $(PYTHON_FILES))
	$(if $(PYTHON_FILES),"$(BIN)/ruff" format --no-cache --check $(PYTHON_FILES))
	"$(BIN)/mypy" --strict --cache-dir /dev/null $(filter-out tests/%,$(PYTHON_FILES))
	cd functions/console && $(DENO) fmt --check web && $(DENO) lint web && $(DENO) check web/*.js
	cd sdk/js && $(DENO) lint src ../../tests/sdk/apps ../../tests/bench/*.mjs && $(DENO) check src/*.js

deny: need-cargo ## Check the dependencies' licences, bans, sources and advisories
	@tools/deny "$(KEYWARD_TOOLS)"

lint-template: tools ## Run cfn-lint on the template and the examples
	$(OFFLINE_AWS) "$(BIN)/cfn-lint" $(TEMPLATES) examples/*/template.yaml

format: need-cargo tools ## Format the Rust, the Python and the console
	cargo fmt --all
	"$(BIN)/ruff" format --no-cache $(PYTHON_FILES)
	cd functions/console && $(DENO) fmt web

generate: need-cargo ## Rewrite the template, the OpenAPI document and the console's types from the route table
	cargo run --quiet -- generate

tools: ## Install the pinned Python tools into .tools, or $KEYWARD_TOOLS
	@tools/install tools/requirements.txt "$(KEYWARD_TOOLS)/venv"

sam-tools:
	@tools/install tools/sam.txt "$(KEYWARD_TOOLS)/sam"

ministack:
	@tools/install tools/ministack.txt "$(KEYWARD_TOOLS)/ministack"

# Give FUNCTIONS or COMMAND to use what is built already.
FUNCTIONS = $(TARGET)/lambda
unless_given = $(if $(filter file,$(origin $1)),$2)
BINARIES = $(sort $(shell sed -n 's/^ *Binary: //p' $(TEMPLATES)))

functions: need-cargo sam-tools ## Build the functions for Lambda, and check their glibc need: [ARCHITECTURE=arm64]
	$(if $(filter-out arm64 x86_64,$(ARCHITECTURE)),$(error ARCHITECTURE must be arm64 or x86_64))
	$(WITH_SAM) cargo lambda build --release --locked $(if $(filter arm64,$(ARCHITECTURE)),--arm64) $(BINARIES:%=--bin %)
	"$(SAM_BIN)/python" tools/check_binaries.py "$(FUNCTIONS)"

# On Lambda's own platform it is built as the functions are: it shares their dependencies, and runs on older systems.
ifeq ($(shell uname -sm),Linux x86_64)
COMMAND = $(TARGET)/lambda/keyward/bootstrap
BUILD_COMMAND = $(WITH_SAM) cargo lambda build
else
COMMAND = $(TARGET)/release/keyward
BUILD_COMMAND = cargo build
endif
command: need-cargo sam-tools ## Build the keyward command, optimised
	$(BUILD_COMMAND) --release --locked --bin keyward

local: COMMAND = $(TARGET)/debug/keyward
local: sam-tools $(call unless_given,FUNCTIONS,functions) ## Serve the functions with sam local, in Docker: [ARGS=]
	$(call unless_given,COMMAND,cargo build --locked --bin keyward)
	@exec "$(SAM_BIN)/python" tools/sam_local.py "$(FUNCTIONS)" "$(COMMAND)" $(ARGS)

DIST = $(TARGET)/dist
dist: need-cargo sam-tools $(call unless_given,FUNCTIONS,functions) $(call unless_given,COMMAND,command) ## Write the release archive to target/dist
	@"$(SAM_BIN)/python" tools/dist.py "$(FUNCTIONS)" "$(COMMAND)" "$(DIST)"

rehearse: need-cargo sam-tools ministack $(call unless_given,COMMAND,command) ## Run the README's sam build and sam deploy against an emulator
	$(WITH_SAM) PYTHONPATH=tools SOURCE="$(CURDIR)" COMMAND="$(COMMAND)" "$(SAM_BIN)/python" tests/stack/deploy.py --build

RELEASE = 0.2.0
COMMIT_OF_0.1.0 = cc567c6
COMMIT_OF_0.2.0 = 41edcf9
COMMIT = $(or $(COMMIT_OF_$(RELEASE)),$(RELEASE))
VERSION = $(firstword $(foreach it,0.1.0 0.2.0,$(if $(filter $(COMMIT_OF_$(it))%,$(COMMIT)),$(it))))
RELEASED = $(TARGET)/released/$(COMMIT)
rehearse-upgrade: need-cargo tools sam-tools ministack ## Deploy a release to an emulator, update it to this code, and go back: [RELEASE=0.2.0]
	$(if $(VERSION),,$(error RELEASE must be 0.1.0 or 0.2.0))
	cargo build --locked --bins
	mkdir -p "$(RELEASED)"
	git archive $(COMMIT) | tar -x -C "$(RELEASED)"
	cd "$(RELEASED)" && cargo build --locked --bins --target-dir target
	PYTHONPATH=tools:examples/signing:sdk/python/src "$(BIN)/python" tests/stack/upgrade.py \
		$(VERSION) "$(RELEASED)" "$(RELEASED)/target/debug" "$(TARGET)/debug"

bench-tools: sam-tools
	@tools/install tools/bench.txt "$(KEYWARD_TOOLS)/bench"

BENCH = PYTHONPATH=tools "$(SAM_BIN)/python" tests/bench/main.py "$(TARGET)" "$(abspath $(COMMAND))"
bench: bench-tools functions $(call unless_given,COMMAND,command) ## Measure speed and cost into target/bench.json: [ARGS=]
	cd tests/bench/floor && $(WITH_SAM) CARGO_TARGET_DIR="$(TARGET)/floor" cargo lambda build --release --locked
	$(WITH_SAM) cargo lambda build --release --locked --bin bench-service
	cargo test --locked --no-run --test sim
	$(BENCH) $(ARGS)

bench-outage: bench-tools $(call unless_given,COMMAND,command) ## Measure only the SDKs in an outage, with no functions built: [COMMAND=]
	mkdir -p "$(TARGET)"
	$(BENCH) sdk_outage

soak: need-cargo ## Run the simulator on new seeds, optimised: [MINUTES=15] [FROM=<first seed>]
	KEYWARD_SOAK_MINUTES="$(MINUTES)" KEYWARD_SOAK_FROM="$(or $(FROM),$(shell date +%s))" \
		cargo test --locked --profile soak --test sim -- --ignored --nocapture --test-threads 1

mutants: need-cargo ## Take each mechanism out in turn, and say how soon the simulator notices: [PATCHES=]
	@tools/mutants $(PATCHES)

scale: need-cargo tools ## Run the largest cascades, erasures and restores, and the longest replay, optimised
	cargo test --locked --profile soak --test exhaustive --test programs -- --ignored --nocapture --test-threads 1

fuzz: need-cargo ## Fuzz each parser; needs cargo-fuzz: [SECONDS=60]
	for target in $(notdir $(wildcard tests/fuzz/seeds/*)); do \
		mkdir -p "$(TARGET)/corpus/$$target" && \
		cargo fuzz run --fuzz-dir tests/fuzz --features libfuzzer --dev --sanitizer none --target-dir "$(TARGET)/fuzz" $$target \
			"$(TARGET)/corpus/$$target" tests/fuzz/seeds/$$target -- -max_total_time=$(or $(SECONDS),60) || exit; \
	done

# Values reach the shell as variables, so that quotes and spaces in them stay text.
KEYWARD ?= cargo run --quiet --
flag = $(if $(value $1),$2 "$$$1")
WHERE = $(call flag,STACK,--stack) $(call flag,DATA_DIR,--data-dir) $(call options,REGION PROFILE)
# In the environment, these three often mean something else. An empty SCOPES means none.
ORIGINS_OF = command $(if $(filter $1,NAME REGION PROFILE),,environment)
given = $(if $(filter $(call ORIGINS_OF,$1),$(origin $1)),$(if $(filter SCOPES,$1),$2 "$$$1",$(call flag,$1,$2)))
# $(call options,SCOPES RATE_LIMIT) gives --scopes and --rate-limit, for those that are set.
options = $(foreach name,$1,$(call given,$(name),--$(shell echo $(name) | tr A-Z_ a-z-)))
# Any other variable on the command line is an error, unless it is one that reaches a tool through the environment.
FOR_TOOLS = AWS_% CARGO% RUST% KEYWARD KEYWARD_TOOLS SSL_% %_PROXY %_proxy %API_KEYS PATH HOME SHELL TMPDIR CC V VERBOSE CI
ON_COMMAND_LINE = $(foreach name,$(.VARIABLES),$(if $(filter command,$(origin $(name))),$(name)))
stray = $(filter-out $1 STACK DATA_DIR REGION PROFILE ARGS $(FOR_TOOLS),$(ON_COMMAND_LINE))
TAKES_createsuperadmin = NAME IP_ALLOWLIST EXPIRES_IN
TAKES_createapikey = TIER TENANT SCOPES $(TAKES_createsuperadmin) ALLOWED_ORIGINS RATE_LIMIT CREDITS EXPIRES_AT METADATA WEBHOOK_URL
TAKES_revokeapikey = KEY
TAKEN = $(foreach goal,$(MAKECMDGOALS),$(TAKES_$(goal)))
COMPLAINT = make $@ does not take $(call stray,$(TAKEN)). It takes $(TAKES_$@) STACK DATA_DIR REGION PROFILE, and flags in ARGS
# A Makefile that calls this one passes its own variables down.
CHECK = $(if $(call stray,$(TAKEN)),$(if $(filter 0,$(MAKELEVEL)),$(error $(COMPLAINT)),$(warning $(COMPLAINT))))

createsuperadmin: need-cargo ## Issue an admin key: [NAME=] [STACK= or DATA_DIR=] [ARGS=]
	@$(CHECK)$(KEYWARD) admin create $(WHERE) $(call options,$(TAKES_$@)) $(ARGS)

createapikey: need-cargo ## Issue a key: [NAME=] [TIER=] [TENANT=] [SCOPES=] [STACK= or DATA_DIR=] [ARGS=]
	@$(CHECK)$(KEYWARD) keys create $(WHERE) $(call options,$(TAKES_$@)) $(ARGS)

revokeapikey: need-cargo ## Revoke a key: KEY=<id or prefix> [STACK= or DATA_DIR=] [ARGS=]
	@$(CHECK)test -n "$$KEY" || { echo "Name the key: make revokeapikey KEY=<id or prefix>" >&2; exit 1; }
	@$(KEYWARD) keys revoke $(WHERE) $(ARGS) -- "$$KEY"

need-cargo:
	@command -v cargo >/dev/null || { echo "cargo is missing. Install Rust: https://rustup.rs" >&2; exit 1; }
