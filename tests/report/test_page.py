import re
from html.parser import HTMLParser

import numpy as np
import pytest
from matplotlib.figure import Figure

import relia_jax as rj
from relia_jax import report
from relia_jax.report import page

ODD = "<b>$\\frac{</b>$ \x1b[31m"
PROBLEM = rj.Problem(
    rj.series(
        {ODD: lambda limit, **values: limit - values[ODD], "other": lambda limit, y: limit - y}
    ),
    {ODD: rj.Normal(mean=0, std=1), "y": rj.Normal(mean=0, std=0.5), "limit": 1.5},
)


class Contents(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.text, self.sources = "", []
        self.feed(text)

    def handle_data(self, data):
        self.text += data

    def handle_starttag(self, tag, attributes):
        self.sources += [value for name, value in attributes if name in ("src", "href")]


def test_the_report_is_whole_and_self_contained(relia, tmp_path):
    path = tmp_path / "flange.html"
    answer = relia("run", "flange", "--seed", 41, "--json", "--report", path).json
    contents = Contents(path.read_text("utf-8"))
    for expected in (
        f"{answer['pf']:.4g}",
        "Normal(mean=-0.1285, std=0.0131)",
        "Failure probability: flange",
        "What was run",
        "seed41",
        rj.__version__,
    ):
        assert expected in contents.text
    assert len(contents.sources) == 2
    assert all(source.startswith("data:image/png") for source in contents.sources)


def test_users_text_stays_text(tmp_path):
    result, path = rj.monte_carlo(PROBLEM, samples=5000), tmp_path / "page.html"
    report.write_report(result, path, title=ODD, inputs=PROBLEM.tables())
    assert "Failure modes: Share of failures" in path.read_text("utf-8")
    for markup in (path.read_text("utf-8"), result._repr_html_(), PROBLEM._repr_html_()):
        assert "<b>$" not in markup
        assert "<b>$\\frac{</b>$" in Contents(markup).text
    assert "\x1b" not in repr(result) + repr(PROBLEM)
    assert re.search("<table>.*share of failures", result._repr_html_())


def test_a_failed_run_leaves_the_earlier_report(relia, tmp_path, monkeypatch):
    path = tmp_path / "page.html"
    path.write_text("earlier")
    assert relia("run", "bolt", "--set", "nothing=1", "--report", path).status == 2

    def full_disk(draft, *_):
        draft.write_bytes(b"half")
        raise OSError("No space left on device")

    monkeypatch.setattr(page.Path, "write_text", full_disk)
    assert relia("run", "bolt", "--method", "fosm", "--report", path).status == 2
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [
        ("page.html", "earlier")
    ]


def test_plots_draw_their_result_on_the_given_axes():
    alone = PROBLEM.mode("other")
    form, swept = rj.form(alone), rj.sweep(alone, "limit", [2.0, 1.0], method="fosm")

    def drawn(plot, result):
        ax = Figure().subplots()
        assert plot(result, ax=ax) is ax
        return ax

    assert [
        bar.get_width() for bar in drawn(report.plot_importance, form).patches
    ] == pytest.approx([0, 1])
    assert drawn(report.plot_iterations, form).lines[0].get_ydata()[-1] == pytest.approx(3)
    np.testing.assert_array_equal(
        drawn(report.plot_sweep, swept).lines[0].get_ydata(), swept.pf[::-1]
    )
    bars = drawn(report.plot_response, rj.response(alone, samples=5000)).patches
    assert sum(bar.get_width() * bar.get_height() for bar in bars) == pytest.approx(1)
