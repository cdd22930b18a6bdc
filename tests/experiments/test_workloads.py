import pytest

from experiments.benchmarks.workloads import LASTING
from tests.reference import model_of


@pytest.mark.parametrize("name", LASTING)
def test_a_lasting_workload_is_the_reference_row_of_its_name(name):
    assert LASTING[name].parameters() == model_of(name).parameters()
