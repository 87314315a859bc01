import pytest

from ionmill.common.summary import printed_like


@pytest.mark.parametrize(
    ("planted", "result", "printed"),
    [
        ("0.956521", "0.95649 ± 0.00098", "0.95652"),
        ("0.0207", "0.02067 ± 0.00042", "0.02070"),
        ("0.00173", "(1.742 ± 0.044) × 10⁻³", "1.730 × 10⁻³"),
        ("0.000749", "(-0.4 ± 1.1) × 10⁻⁴", "7.5 × 10⁻⁴"),
        ("1900", "1830 ± 190", "1900"),
        ("1.0473e+07 cm⁻³", "(1.05 ± 0.17) × 10⁷ cm⁻³", "1.05 × 10⁷ cm⁻³"),
        ("-30.12 ‰", "-14 ± 53 ‰", "-30 ‰"),
        ("first", "first", "first"),
        ("", "0.508 ± 0.011", ""),
    ],
)
def test_a_planted_value_is_printed_like_its_result(planted, result, printed):
    assert printed_like(planted, result) == printed
