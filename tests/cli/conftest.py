import pytest

from symopt import cli


@pytest.fixture
def symopt(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        with pytest.raises(SystemExit) as exit:
            cli.main(list(arguments))
        return exit.value.code, *capsys.readouterr()

    return call
