"""Fixtures and options shared by every test."""

import os
import signal
from pathlib import Path

import pytest

os.environ.setdefault("MPLBACKEND", "agg")

ROOT = Path(__file__).resolve().parents[1]
# These need more than the package, so they run only when asked for by name: pytest -m site.
ON_REQUEST = ("site", "install")


def pytest_collection_modifyitems(config, items):
    unasked = [name for name in ON_REQUEST if name not in config.getoption("markexpr")]
    left_out = [item for item in items if any(map(item.get_closest_marker, unasked))]
    if left_out:
        config.hook.pytest_deselected(items=left_out)
        items[:] = [item for item in items if item not in left_out]


@pytest.fixture(scope="session", autouse=True)
def ctrl_c_is_heard():
    """A shell's background job ignores SIGINT, and the tests of Ctrl-C would then never end."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


@pytest.fixture(scope="session")
def shared_data():
    """The folder of published orbit files, which state no licence and so are not in the project."""
    folder = Path(os.environ.get("MINCOVER_SHARED_DATA", ROOT.parent / "shared" / "data"))
    if not (folder / "ks22f90h25t100.mat").is_file():
        pytest.skip(f"the published orbit files are not in {folder} (set MINCOVER_SHARED_DATA)")
    return folder


@pytest.fixture(scope="session")
def myst():
    """Return the text of a MyST notebook with a `parameters` cell and then the given cells."""

    def text(parameters, *cells, prose="", test_parameters="{}"):
        front = (
            "---\n"
            "jupytext:\n  text_representation: {extension: .md, format_name: myst}\n"
            "kernelspec: {display_name: Python 3, language: python, name: python3}\n"
            f"test_parameters: {test_parameters}\n"
            f"---\n\n# A notebook\n\n{prose}\n"
        )
        sources = [f":tags: [parameters]\n\n{parameters}", *cells]
        return front + "".join(f"\n```{{code-cell}} ipython3\n{cell}\n```\n" for cell in sources)

    return text
