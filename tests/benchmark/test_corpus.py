"""Reading a corpus that a person has typed."""

import pytest

from ax_convex.benchmark.cases.corpus import read_corpus

INDEX = "field,curve,shape,scale,noise\nyield,north,concave,log,gaussian\n"
ROWS = "curve,x,y\n" + "".join(f"north,{10**power},{power}\n" for power in range(5))


def read(folder, index=INDEX, rows=ROWS):
    (folder / "index.csv").write_text(index)
    (folder / "yield.csv").write_text(rows)
    return read_corpus(str(folder))


def test_a_row_of_a_curve_that_is_not_listed_is_named(tmp_path):
    with pytest.warns(UserWarning, match=r"'North'.*left out"):
        curves = read(tmp_path, rows=ROWS + "North,5,1\n")
    assert curves["north"].rows.x == pytest.approx([0, 0.25, 0.5, 0.75, 1])


def test_an_x_that_is_not_finite_is_refused(tmp_path):
    with pytest.raises(ValueError, match="not finite, for the curve 'north'"):
        read(tmp_path, rows=ROWS + "north,NaN,1\n")


def test_a_scale_that_is_not_known_is_refused(tmp_path):
    with pytest.raises(ValueError, match=r"the scale 'ln'. Use one of linear, log"):
        read(tmp_path, index=INDEX.replace("log", "ln"))
