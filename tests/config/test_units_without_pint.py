import pytest

from tanklab import quantities


def test_the_usual_units_mean_what_they_do_to_pint():
    for unit, sizes in quantities._PREFIXED.items():
        for written in sizes:
            expected = quantities._registry().Quantity(2.7, written).m_as(unit)
            assert quantities.parse_quantity(f"2.7 {written}", unit) == pytest.approx(expected, rel=1e-14)
