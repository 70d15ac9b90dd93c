import signal
from unittest import mock

import pytest

from crgraph.library.distribution import DISTRIBUTIONS
from crgraph.library.functions import FUNCTIONS
from crgraph.native.registrations import REGISTRATIONS
from crgraph.samplers.registry import RULES, SAMPLERS


@pytest.fixture(autouse=True)
def forget_what_a_test_registers():
    with mock.patch.dict(SAMPLERS), mock.patch.dict(RULES), mock.patch.dict(FUNCTIONS), mock.patch.dict(DISTRIBUTIONS):
        yield
    REGISTRATIONS.clear()


@pytest.fixture
def listening_for_ctrl_c():
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)  # a job in the background ignores it
    yield
    signal.signal(signal.SIGINT, usual)


def pytest_addoption(parser):
    parser.addoption("--thorough", action="store_true", help="Try far more generated models and mutated files.")


@pytest.fixture
def effort(request):
    return 20 if request.config.getoption("thorough") else 1
