PYTHON ?= python3
BIN := .venv/bin
PIP ?= $(BIN)/python -m pip
INSTALL := $(PIP) install --quiet --constraint constraints.txt --editable
QUICK := tests/core/trees tests/core/test_likelihood.py tests/core/test_models.py \
	tests/core/test_coalescent.py tests/core/test_concatenation.py tests/flows/stages \
	tests/flows/test_stored_work.py tests/test_releases.py

.PHONY: demo quick test slow check lowest site installs

demo: .venv/.installed
	$(BIN)/phyloweave run examples/genes --out results/demo
	$(BIN)/phyloweave compare results/demo/species.nwk examples/true.nwk

# The tests start many processes, and each would otherwise compile the modules that it imports.
test: .venv/.installed-dev
	PYTHONDONTWRITEBYTECODE= $(BIN)/python -m pytest -q --numprocesses 2 --dist loadfile \
		--no-loadscope-reorder -m "not slow"

slow: .venv/.installed-dev
	PYTHONDONTWRITEBYTECODE= $(BIN)/python -m pytest -q --numprocesses 2 -m slow

quick: .venv/.installed-dev
	PYTHONDONTWRITEBYTECODE= $(BIN)/python -m pytest -q --numprocesses 2 --dist loadfile $(QUICK)

check: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# A flow and a run on S3, with the lowest version that pyproject.toml allows of each dependency.
lowest: | $(BIN)/python
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv-lowest
	$(BIN)/uv pip install --quiet --python .venv-lowest --resolution lowest-direct --editable .
	$(BIN)/uv pip freeze --quiet --python .venv-lowest --exclude-editable > .venv-lowest/kept.txt
	$(BIN)/uv pip install --quiet --python .venv-lowest --constraint .venv-lowest/kept.txt \
		flask-cors hypothesis 'moto[s3]' pytest
	.venv-lowest/bin/python -m pytest -q tests/flows/test_flow.py::test_with_nothing_configured \
		tests/storage/store/test_object_store.py::test_a_bucket_gets_the_files_of_a_folder

# From unaligned families to a dated PDF, by a wheel and by this clone's last commit as a git URL. Each
# has a fresh environment, away from the clone. Only the wheel compiles the likelihood's kernels.
installs: | $(BIN)/python
	$(BIN)/python -m uv --version >/dev/null 2>&1 || $(PIP) install --quiet uv
	set -eu; work=$$(mktemp -d); trap 'rm -rf "$$work"' EXIT; \
	python="$(CURDIR)/$(BIN)/python"; \
	"$$python" -m uv build --quiet --wheel --out-dir "$$work"; \
	cp -R examples "$$work"; cd "$$work"; \
	to_figure() { \
		name=$$1 source=$$2; shift 2; \
		"$$python" -m uv venv --quiet --python "$$python" $$name; \
		"$$python" -m uv pip install --quiet --python $$name "$$source"; \
		$$name/bin/phyloweave run examples/families --taxon-pattern '^([^@]+)@' --out $$name-out "$$@"; \
		$$name/bin/phyloweave compare $$name-out/species.nwk examples/true.nwk; \
		$$name/bin/phyloweave date $$name-out --out $$name-dated --calibrations examples/fossils.tsv \
			--outgroup taxon_01,taxon_07,taxon_09,taxon_11; \
		$$name/bin/phyloweave draw $$name-dated --tree dated --names examples/names.tsv --out $$name.pdf; \
		test "$$(head -c 4 $$name.pdf)" = %PDF; \
	}; \
	to_figure wheel ./*.whl; \
	to_figure git "git+file://$(CURDIR)" --analysis distance --direct

# Runs on a real SLURM and a real object store. It needs Linux, root and micromamba. The servers
# live in namespaces of their own, which have no network but loopback and end with the trials.
site: .venv/.installed-dev .venv/seaweedfs/bin/weed
	@command -v slurmctld >/dev/null || { echo "First: apt-get install slurm-wlm iproute2"; exit 1; }
	PATH="$(CURDIR)/.venv/seaweedfs/bin:$$PATH" unshare --net --pid --mount-proc --kill-child \
		sh -c 'PYTHONDONTWRITEBYTECODE= $(BIN)/python -m pytest -v tests/site/trials.py; exit $$?'

.venv/seaweedfs/bin/weed: | $(BIN)/python
	micromamba create --yes --quiet --prefix $(CURDIR)/.venv/seaweedfs --channel conda-forge seaweedfs

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	touch $@

.venv/.installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[dev]' --no-compile
	touch $@ .venv/.installed
