import pytest
from random_domains import check


@pytest.mark.parametrize("seed", [*range(24), 363])
def test_areas_lengths_conformity_and_the_patch_test(seed):
    check(seed)
