import pytest

from polysearch.model import limits


@pytest.mark.parametrize(
    ("size", "text"), [(1.35e12, "1,350 GB"), (1.4e11, "140 GB"), (1.26e9, "1.3 GB"), (-5, "0 GB")]
)
def test_memory_is_said_in_plain_numbers(size, text):
    assert limits.gigabytes(size) == text
