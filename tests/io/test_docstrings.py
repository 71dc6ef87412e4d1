"""The examples that explain the readers and the units are true."""

import doctest

import pytest

from hydrostoch import units
from hydrostoch.io import layouts
from hydrostoch.io.tables import dates, headings


@pytest.mark.parametrize("module", [units, layouts, dates, headings], ids=lambda m: m.__name__)
def test_examples(module):
    result = doctest.testmod(module)
    assert result.attempted and not result.failed
