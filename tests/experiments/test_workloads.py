import pytest

from experiments.benchmarks.workloads import LASTING
from jaxfb.model._flat import to_flat
from tests.reference import model_of


@pytest.mark.parametrize("name", LASTING)
def test_a_lasting_workload_is_the_reference_row_of_its_name(name):
    assert to_flat(LASTING[name]) == to_flat(model_of(name))
