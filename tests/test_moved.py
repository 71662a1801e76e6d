import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

from gpricing.moved import MOVED

RELEASED = (Path(__file__).parent / "stored" / "modules-1.txt").read_text().split()


def test_every_released_module_imports_as_the_one_that_replaced_it():
    assert set(MOVED) <= set(RELEASED)
    for name in RELEASED:
        module = import_module(name)
        assert module.__name__ == module.__spec__.name == MOVED.get(name, name)
        assert module is import_module(MOVED.get(name, name))


@pytest.mark.parametrize(
    "name",
    [
        "gpricing.market.options.DEFAULT_PRODUCT",
        "gpricing.market.simulated.HISTORY_DAYS",
        "gpricing.models.store.FORMAT_VERSION",
        "lightning_modules.pricing.learning_rate",
    ],
)
def test_a_name_that_moved_is_still_in_its_old_module(name):
    module, _, attribute = name.rpartition(".")
    assert hasattr(import_module(module), attribute)


@pytest.mark.parametrize(
    "statement",
    [
        "from gpricing.market import dates",
        "import gpricing.market.wanted; gpricing.market.wanted.wanted_quotes",
        "from gpricing.models.black_scholes import black_price",
        "from gpricing.market.simulated import simulate_market",
        "from lightning_modules.arguments import rewrite",
    ],
)
def test_an_old_import_works_as_a_programs_first(statement):
    subprocess.run([sys.executable, "-c", statement], check=True, cwd=Path(__file__).parent.parent)
