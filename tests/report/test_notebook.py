import subprocess
import sys

import pytest
from matplotlib.figure import Figure

from fixedlink import InputError


def test_results_show_as_tables_with_names_as_text(results):
    given = results(title="<script>", project="<b>x")
    for shown in (given, given.projects["<b>x"]):
        html = shown._repr_html_()
        assert "<td>-1,250,000,000</td>" in html
        assert "&lt;script&gt;" in html
        assert "<b>x" not in html
        assert len(repr(shown)) < 80


def test_maps_and_charts_are_figures_that_a_notebook_can_draw(results):
    given = results()
    figure = given.projects["bridge"].plot_map("welfare")
    assert "A strait · project: bridge" in [text.get_text() for axes in figure.axes for text in axes.texts]
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert isinstance(given.plot_map(), Figure)
    assert isinstance(given.plot_chart("regions", project="bridge"), Figure)
    with pytest.raises(InputError, match="Did you mean 'welfare'"):
        given.plot_map("wellfare")


def test_loading_results_needs_no_solver_and_no_plotting():
    heavy = "{'numba', 'scipy', 'matplotlib', 'jinja2', 'xlsxwriter'}"
    code = f"import sys, fixedlink; fixedlink.load; print(*{heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == []
