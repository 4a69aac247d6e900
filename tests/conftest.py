import gc
import os

import pytest

# Each core already has a worker, so further threads only wait for one another. Subprocesses inherit this.
os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")
# The many subprocesses would each compile the package again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
# With so many libraries loaded, frequent collections would take a good share of the run.
gc.set_threshold(50_000, 20, 100)


@pytest.fixture(autouse=True)
def _patches_reach_the_engine(request):
    """The solver's own process is forked once, and would keep one test's patches or miss another's."""
    if "monkeypatch" in request.fixturenames:
        request.getfixturevalue("monkeypatch").setenv("STACKELBERG_IN_PROCESS", "1")


@pytest.fixture
def run(capsys):
    """Call the command; return its exit status, standard output and standard error."""
    from stackelberg.cli import main

    def call(*arguments):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as exit_:
            status = exit_.code
        return status, *capsys.readouterr()

    return call


@pytest.fixture
def silent(capfd, caplog, recwarn):
    """Nothing is printed, logged or warned of, by Python or by a solver's own code."""
    yield
    assert capfd.readouterr() == ("", "")
    assert [record.getMessage() for record in caplog.get_records("call") if record.levelname != "DEBUG"] == []
    assert [str(warning.message) for warning in recwarn if warning.category is RuntimeWarning] == []
