import pytest
from gidx_cli.main import main
from hypothesis import HealthCheck, settings
from support import FIXTURES, Finished, examples

import gidx

settings.register_profile(
    "quick",
    max_examples=examples(40).max_examples,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


def pytest_make_parametrize_id(val, argname):
    """Bytes stay out of test names: gzip's hold the time, and parallel workers must collect the same names."""
    return argname if isinstance(val, bytes) else None


@pytest.fixture
def run(capfdbinary):
    """Run a command in this process and check its exit status."""

    def run(*arguments, status=0):
        capfdbinary.readouterr()
        found = main(list(map(str, arguments)))
        out, err = (text.decode(errors="surrogateescape") for text in capfdbinary.readouterr())
        assert found == status, err
        if status:
            assert err.count("gidx: error:") == 1
        return Finished(out, err)

    return run


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture(scope="session")
def reference(tmp_path_factory):
    """The path of an index of the simulated reference."""
    return gidx.build_index(FIXTURES / "reference.fa", tmp_path_factory.mktemp("index") / "reference.gidx").path
