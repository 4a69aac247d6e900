import pytest

from stackelberg.cli import main


@pytest.fixture
def run(capsys):
    """Call the command; return its exit status, standard output and standard error."""

    def call(*arguments):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as exit_:
            status = exit_.code
        return status, *capsys.readouterr()

    return call
