PYTHON ?= python3

# The virtual environments bring their own ROS, so one that was sourced must not leak into them.
unexport PYTHONPATH AMENT_PREFIX_PATH LD_LIBRARY_PATH ROS_DISTRO _ROS_WHEELS_BOOTSTRAP_COMPLETE
# Without cached bytecode, each process that a test starts spends a second compiling its imports.
unexport PYTHONDONTWRITEBYTECODE

# The ROS wheels exist for Linux on x86-64 only.
ifeq ($(shell uname -sm),Linux x86_64)
ROS := ros,
export REQUIRE_ROS := 1
endif

# Each worker has a DDS domain of its own.
WORKERS := --numprocesses=2 --dist=worksteal

.PHONY: demo install test lint test-kilted test-jazzy test-slow benchmark

demo: install
	.venv/bin/safe-ros mesh

install: .venv/installed

.venv/installed: setup.py pyproject.toml
	$(PYTHON) -m venv .venv
	.venv/bin/pip install --quiet --disable-pip-version-check --no-compile --editable ".[$(ROS)bags,fast,test,dev]"
	touch $@

.venv-jazzy/installed: setup.py pyproject.toml
	$(PYTHON) -m venv .venv-jazzy
	.venv-jazzy/bin/pip install --quiet --disable-pip-version-check --no-compile --editable ".[jazzy,test]" "numpy==1.26.*"
	touch $@

test: lint test-kilted $(if $(ROS),test-jazzy)

lint: install
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy

test-kilted: install
	.venv/bin/pytest $(WORKERS)

# With numpy 1.26 and OpenCV 4, and without numba. The longest meshes would show nothing new here.
test-jazzy: .venv-jazzy/installed
	.venv-jazzy/bin/pytest $(WORKERS) test/ros test/fleet/intake test/fleet/sync/test_messages.py \
		-k "not authors_results and not restarted_share and not shared_by_three_hosts"

test-slow: install
	.venv/bin/pytest -m slow --capture=tee-sys

benchmark: install
	.venv/bin/python benchmark/simulate_speed.py
	.venv/bin/python benchmark/mesh_speed.py
	.venv/bin/python benchmark/real_robot.py
