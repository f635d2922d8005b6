import numpy as np
import pandas
import pytest
from hypothesis import given
from support import GRID, assert_convex, decay, seeds

from ax_convex.benchmark.__main__ import main
from ax_convex.benchmark.cases.constrained import constrained
from ax_convex.benchmark.cases.curves import CURVE_SETS, random_convex, sup_error
from ax_convex.benchmark.cases.learning_curves import replays
from ax_convex.benchmark.cases.sweeps import problems
from ax_convex.benchmark.harness.jobs import Harness, code_digest
from ax_convex.benchmark.harness.spreadsheet import read_table
from ax_convex.benchmark.harness.stored import stored_runs
from ax_convex.benchmark.measures import (
    audit,
    crossing,
    observers,
    paper,
    race,
    suite,
    thresholds,
)
from ax_convex.benchmark.rivals.designs import anchored_design
from ax_convex.benchmark.rivals.methods import METHODS

pytestmark = pytest.mark.usefixtures("short_chains")


@given(seeds)
def test_random_curves_are_convex_with_unit_range(seed):
    assert_convex(curve := random_convex(seed))
    assert np.ptp(curve(GRID)) == pytest.approx(1, abs=0.02)


def test_the_held_out_curves_are_not_the_development_curves():
    assert not set(CURVE_SETS["held-out"]) & set(CURVE_SETS["development"])


def test_the_anchored_design():
    x = anchored_design(1000)
    assert len(x) == 1000 and np.sum(x == 0) == np.sum(x == 1) == 63


@pytest.mark.parametrize("method", list(METHODS))
def test_each_method_spends_its_budget_exactly_and_learns_the_curve(random, method):
    spent = []

    def counting(x):
        spent.append(len(x))
        return decay(x)

    (estimate,) = METHODS[method](counting, 0.01, [40], random)
    assert sum(spent) == 40 and sup_error(estimate, decay) < 0.1


@pytest.mark.slow
def test_the_suite_prints_ratios_that_follow_from_its_runs(tmp_path, capsys, monkeypatch):
    monkeypatch.setitem(CURVE_SETS, "named", ["vee"])
    main(["suite", "--quick", "--seeds", "1", "--workers", "1", "--out", str(tmp_path)])
    ours, rival = (
        np.array(suite.score(method, "vee", 0, True))[:, 0] for method in ("ours", "anchored")
    )
    cells = " | ".join(f"{ratio:.2f} ({int(ratio > 1)})" for ratio in ours / rival)
    assert f"| an anchored design | {cells} |" in capsys.readouterr().out
    assert (tmp_path / "suite-named.png").exists()


def test_resuming_reuses_whole_results_and_reruns_one_that_was_cut_short(tmp_path):
    (tmp_path / "sizes.jsonl").write_text('[[-1], "saved"]\n[[-2], "sa')
    (tmp_path / "sizes.code").write_text(code_digest())
    for resume, first in [(True, "saved"), (True, "saved"), (False, 1), (True, 1)]:
        harness = Harness(tmp_path, 1, quick=False, resume=resume)
        assert harness.run("sizes", abs, [(-1,), (-2,)]) == {(-1,): first, (-2,): 2}


def test_resuming_never_reuses_the_results_of_other_code(tmp_path):
    (tmp_path / "sizes.jsonl").write_text('[[-1], "saved"]\n')
    (tmp_path / "sizes.code").write_text("other")
    assert Harness(tmp_path, 1, quick=False, resume=True).run("sizes", abs, [(-1,)]) == {(-1,): 1}


@pytest.mark.slow
def test_the_papers_experiment_runs_on_any_data(tmp_path, capsys):
    path = tmp_path / "mine.csv"
    path.write_text("x,y\n10,0\n20,5\n40,6\n")
    assert paper.source_curve(str(path), "concave")(np.array([1 / 3])) == pytest.approx(-5)
    paper.run_rates(Harness(tmp_path, 1, quick=True, resume=False), str(path), "concave", 1)
    assert (
        "not the paper's data" in capsys.readouterr().out and (tmp_path / "rates-mine.png").exists()
    )


@pytest.mark.parametrize(
    ("separator", "encoding"), [(",", "utf-8-sig"), (";", "utf-8"), ("\t", "utf-8")]
)
def test_data_as_spreadsheets_save_them(tmp_path, separator, encoding):
    path = tmp_path / "sheet.csv"
    path.write_text("X,Y\n0,4\n,\n1,1.5\n2,0\n".replace(",", separator), encoding=encoding)
    assert paper.source_curve(str(path), "convex")(np.array([0.5])) == pytest.approx(1.5)


@pytest.mark.parametrize(
    "text",
    [
        "Results of Monday\n\nx,y\n0,4\n1,1.5\n2,0\n",
        "sep=;\nx;y\n0;4\n1;1.5\n2;0\n",
        "x,y\ndays,kg\n0,4\n1,1.5\n2,0\n",
        "x;y\n0;4\n1;1,5\n2;0\n",
        'x,y\n0,4\n1,"1,5"\n2,0\n',
    ],
)
def test_titles_units_and_decimal_commas_are_read(tmp_path, text):
    (path := tmp_path / "sheet.csv").write_text(text)
    assert read_table(path, ["x", "y"]).to_numpy().tolist() == [[0, 4], [1, 1.5], [2, 0]]


def test_labels_that_look_the_same_are_one_group(tmp_path):
    path = tmp_path / "groups.csv"
    path.write_text("group,x\nsite \xe9,1\nsite\xa0e\u0301,2\n", encoding="utf-8")
    assert read_table(path, ["x"], ["group"]).group.tolist() == ["site \xe9"] * 2


@pytest.mark.parametrize(("label", "cause"), [("Total", "row of totals"), ("", "no group")])
def test_a_row_of_no_group_is_refused(label, cause, tmp_path):
    path = tmp_path / "groups.csv"
    path.write_text(f"group,x\nnorth,1\n{label},1\n")
    with pytest.raises(ValueError, match=f"Line 3 .*{cause}"):
        read_table(path, ["x"], ["group"])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x,y\n0,4\n1,1,5\n", "Line 3 has more cells"),
        ('x,y\n0,4.5\n1,"1,500"\n', "Line 3 has '1,500'"),
        ("a,b\n0,4\n", "must name the columns"),
        ("x,y\n", "no rows"),
    ],
)
def test_an_unreadable_file_gets_one_line(tmp_path, capsys, text, cause):
    (path := tmp_path / "sheet.csv").write_text(text)
    with pytest.raises(SystemExit):
        main(["paper", "--data", str(path)])
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line


@pytest.mark.parametrize("encoding", ["utf-16", "cp1252"])
def test_another_encoding_is_named(tmp_path, encoding):
    (path := tmp_path / "sheet.csv").write_text("Température\nx,y\n0,4\n", encoding=encoding)
    with pytest.raises(ValueError, match="Save it as CSV UTF-8"):
        read_table(path, ["x", "y"])


def test_a_replay_has_the_convex_truth_and_the_real_errors(tmp_path, random):
    rows = [f"a,{x},{1 / x + error}" for x in (1, 2, 4, 8) for error in (-0.01, 0.01)]
    (path := tmp_path / "runs.csv").write_text("\n".join(["curve,x,y", *rows]))
    replay = replays(str(path))["a"]
    assert replay.values == pytest.approx(1 / replay.sizes)
    assert set(replay.measure(random)(np.full(30, 2.0)).round(9)) == {0.49, 0.51}


@pytest.mark.parametrize("method", list(crossing.METHODS)[1:])
def test_each_rival_finds_a_crossing(method, monkeypatch):
    monkeypatch.setattr(crossing, "TRIALS", 12)
    assert abs(crossing.run_once(method, False, 3)[0]) < 6


@pytest.mark.filterwarnings("ignore::ax_convex.ConvexWarning")
@pytest.mark.slow
@pytest.mark.parametrize("first", [0, 60])
def test_a_part_of_the_audit(first, monkeypatch):
    """The answers of one case miss together, so the limits allow for 60 cases, not 500 answers."""
    monkeypatch.undo()  # the chains have their usual length
    rows = pandas.DataFrame(
        [row for seed in range(first, first + 60) for row in audit.run_case(seed)]
    )
    assert rows.held.mean() > 0.9 and rows.far.mean() < 0.03 and rows.length.median() < 0.2


def test_a_sweep_has_the_mean_truth_and_the_recorded_residuals(tmp_path):
    (tmp_path / "index.csv").write_text("curve,field,scale,raced\na,lab,log,True\nb,lab,log,False")
    (tmp_path / "lab.csv").write_text("curve,x,y\na,1,3\na,1,5\na,10,1\na,100,2\na,100,")
    sweep = problems(str(tmp_path))["a"]
    assert [sweep.measure(0, luck) for luck in (0.1, 0.9)] == [3, 5] and sweep.truth(0) == 4
    assert [sweep.regret(u) for u in (0.5, 1)] == [0, 1] and "b" not in problems(str(tmp_path))


@pytest.mark.filterwarnings("ignore::ax_convex.ConvexWarning")
@pytest.mark.slow
def test_the_race_on_a_bowl():
    found, stored = race.ours("", "bowl0", 0), stored_runs("ax_race")["bowl0", 0]
    assert found["regrets"][-1] < 0.1 and stored[-1] < 0.1 and found["stop"][0] in range(10, 41)


def test_quest_finds_the_threshold_of_its_own_curve(random):
    observer = observers.Observer(form=0, place=0.4, width=0.08, lapse=0.02)
    error, length, _ = observer.scored(observers._by_quest(observer, 400, random)[0].threshold())
    assert error < 0.03 and length < 0.08


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["suit"], "unknown benchmark"), (["--data", "absent.csv"], "cannot use")],
)
def test_bad_arguments(arguments, message, capsys):
    with pytest.raises(SystemExit):
        main(arguments)
    assert message in capsys.readouterr().err


def test_the_logistic_rival_finds_the_threshold_of_a_logistic():
    assert abs(thresholds.run_once("a four-parameter logistic on an even design", False, 0)[0]) < 6


def test_a_constrained_problem_counts_an_infeasible_x_as_the_worst():
    problem = constrained("edge", 0)
    assert problem.regret(problem.best) == 0 and problem.regret(1.0) == problem.regret(0.0) > 0.5
    assert constrained("infeasible", 0).best is None


@pytest.mark.slow
def test_the_corpus_the_priors_and_the_potency_run(tmp_path, capsys, random):
    index, x = ["field,curve,shape,scale,noise"], np.geomspace(1, 100, 12)
    for field, shape in (("yield", "concave"), ("dose", "sigmoid"), ("rate", "valley")):
        index.append(f"{field},{field} 1,{shape},log,gaussian")
        y = random.normal(np.log(x) if shape != "valley" else np.log(x / 8) ** 2, 0.1)
        rows = [f"{field} 1,{at},{value}" for at, value in zip(x, y, strict=True)]
        (tmp_path / f"{field}.csv").write_text("\n".join(["curve,x,y", *rows]))
    (tmp_path / "index.csv").write_text("\n".join(index))
    flags = ["--quick", "--workers", "1", "--corpus", str(tmp_path), "--out", str(tmp_path)]
    main(["corpus", "priors", "potency", "--seeds", "1", *flags])
    printed = capsys.readouterr().out
    errors = [float(line.split("|")[2]) for line in printed.splitlines() if "| all |" in line]
    assert len(errors) == 4 and 0.2 < min(errors) <= max(errors) < 3 and "lopsided" in printed
    assert "'convex': Prior(" in (tmp_path / "fitted_priors.py").read_text()


@pytest.mark.slow
def test_the_families_run(tmp_path, capsys, random):
    x, names = np.repeat(np.linspace(0, 1, 9), 2), ["a", "b", "c"]
    index = [f"rl_sweeps,{name},one,valley,linear,gaussian" for name in names]
    rows = [f"{name},{at},{random.normal((at - 0.4) ** 2, 0.01)}" for name in names for at in x]
    (tmp_path / "index.csv").write_text("\n".join(["field,curve,family,shape,scale,noise", *index]))
    (tmp_path / "rl_sweeps.csv").write_text("\n".join(["curve,x,y", *rows]))
    flags = ["--quick", "--workers", "1", "--corpus", str(tmp_path), "--out", str(tmp_path)]
    main(["families", *flags])
    lines = [line for line in capsys.readouterr().out.splitlines() if "| rl_sweeps |" in line]
    assert 0.2 < float(lines[0].split("|")[2]) < 2
