from hypothesis import given
from hypothesis import strategies as st

from mtrl.basics.text import shortened


def test_a_long_name_is_cut_with_a_mark_and_one_that_fits_is_not():
    assert shortened("long\npole", 9) == "long pole"
    assert shortened("long\npole", 8) == "long po…"


@given(st.text(), st.integers(1, 20))
def test_any_name_fits_and_prints(text, most):
    short = shortened(text, most)
    assert short.isprintable() and len(short) == min(len(text), most)
