"""Configs as people type them."""

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from bpr_cli import InputError

CLEAN = """\
# résumé – première
trials: 3
signal: {kind: sphere, n: 10}
noise:
  snr_db: [10, .inf]
solvers:
  - {name: bpr, step_grid: 0.00001}
  - {name: bpr, label: pgd, step_grid: 0.00001, momentum: false}
"""


@pytest.mark.parametrize(
    "variant",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("résumé – première", "Привет…").encode("cp1251"),
        CLEAN.replace("résumé", "a\x85b\u2028c\x81"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\t \n\t\n"),
        CLEAN.replace("trials: ", "trials:\t"),
        CLEAN.replace("  snr", "\u00a0\u00a0snr"),
        f"---\n{CLEAN}---\n",
        CLEAN.replace("0.00001", "1e-5"),
        CLEAN.replace("0.00001", "'1E-5'"),
        CLEAN.replace("n: 10", "n: 010"),
        CLEAN.replace("n: 10", "n: 1e1"),
        CLEAN.replace(".inf", "Inf"),
        CLEAN.replace("false", "No"),
        CLEAN.upper().replace("PGD", "pgd"),
        CLEAN.replace("step_grid", "step-grid"),
        CLEAN.replace("kind: sphere, ", ""),
        "x-base: &b {name: bpr, step_grid: 1e-5, momentum: true}\n"
        + CLEAN.split("solvers")[0]
        + "solvers: [*b, {<<: *b, label: pgd, Momentum: false}]",
    ],
)
def test_reads_like_the_clean_file(load, variant):
    assert load(variant).filled_in == load(CLEAN).filled_in


def test_values_are_what_was_typed(load):
    cell = load(CLEAN.replace("0.00001", "1e-5")).grid.cells[1]
    assert (cell.solver.step_grid, cell.solver.momentum) == (1e-5, False)
    assert cell.columns == {"solver": "pgd", "n": 10, "m": 200, "oversampling": 20, "snr_db": 10}


def test_a_guess_at_a_labels_code_page_is_announced(load):
    text = "solvers: {name: ml, label: café}"
    for data in (text.encode("cp1252"), text.encode() + b"  # \xb5"):
        experiment = load(data)
        assert experiment.grid.cells[0].columns["solver"] == "café"
        assert "Windows-1252" in experiment.inputs.notices[0]
    assert (
        not load(text.encode("utf-16")).inputs.notices + load(CLEAN.encode("cp1252")).inputs.notices
    )


def test_the_first_merged_mapping_wins(load):
    text = "_a: &a {n: 4}\n_b: &b {n: 5, field: real}\nsignal: {<<: [*a, *b]}\nsolvers: bpr"
    assert load(text).grid.cells[0].columns["n"] == 4


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("Seed: 2", "seed: duplicate key, first given on line 2"),
        ("signal: {n: 4, N: 5}", "signal.n: duplicate key"),
        ("trails: 3", "trails: unknown key. Did you mean 'trials'?"),
        ("signal: sphear", "signal: 'sphear' is not a known signal. Did you mean 'sphere'?"),
        ("sensing: {oversamplng: 3}", "Did you mean 'oversampling'?"),
        ("signal: {n:4}", "Put a space after the colon"),
        ("noise: {snr_db: 10:30}", "noise.snr_db: '10:30' is not valid here"),
        ("threshold: 10:30", "There are no ranges"),
        ("threshold: 0,5", "Write decimals with a point"),
        ("noise: {snr_db: []}", "noise.snr_db: the list is empty"),
        ("noise: {snr_db: [[1, 2]]}", "a list inside a list"),
        ("noise: {snr_db: [10, 10.0]}", "in the list twice"),
        ("noise: {snr_db: }", "has no value"),
        ("noise: 20", "as in 'noise: {snr_db: 20}'"),
        ("noise: {repeats: [1, 2]}", "noise.repeats: cannot be swept"),
        ("trials: yes", "trials: 'yes' is not valid here. Give a whole number"),
        ("trials: 2.5", "Give a whole number"),
        ("trials: [1, 2]", "trials: cannot be swept"),
        ("trials: 0", "trials: 0 is out of range"),
        ("noise: {snr_db: .nan}", "noise.snr_db: '.nan' is not valid"),
        ("noise: {snr_db: -inf}", "out of range"),
        ("threshold: -1", "threshold: -1 is out of range"),
        ("threshold: {kind: quantile, level: 1}", "threshold.level: 1 is out of range"),
        ("threshold: {kind: dithered, low: 3}", "threshold.low: 3 is not below high"),
        ("threshold: [0.5, 0.5]", "cannot tell this entry from an earlier one"),
        ("signal: {kind: sparse, n: 4}", "signal.nonzeros: 8 is more than n = 4"),
        ("signal: file", "signal.path: is required"),
        ("signal: {kind: image, source: absent.png}", "absent.png"),
        ("signal: {kind: image, size: 8, patch: 9}", "signal.patch: 9 exceeds"),
        ("sensing: {kind: masked-fourier, oversampling: 2.5}", "counts the masks"),
        ("trials: !!python/object/apply:os.getcwd []", "trials: the tag !!python/object"),
        ("!!python/name:os.getcwd trials: 1", "the tag !!python/name"),
        ("\ttrials: 1", "Indent with spaces"),
        ("```", "pasted text"),
        ("sensing: {kind: }", "sensing.kind: has no value"),
        ("signal: {n: 4]", "not valid YAML"),
        ("_loop: &a [*a]", "aliases"),
        ("trials: 2000000", "past the limit of 1,000,000"),
        ("signal: {n: 1000000}", "past the limit of 16 GiB"),
        ("figures: [trace]", "needs 'trace: true'"),
        ("figures: [{kind: sweep, x: snr}]", "Did you mean 'snr_db'?"),
        ("figures: [{file: ../up}]", "not a plain name"),
    ],
)
def test_refusal_names_file_line_and_cause(load, line, expected):
    with pytest.raises(InputError, match=r"c\.yaml, line [13]: ") as caught:
        load(f"solvers: [bpr]\nseed: 1\n{line}\n")
    assert expected in str(caught.value)
    assert "line 3" in str(caught.value) or "complex" in line


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("", "solvers: is required"),
        ("- bpr", "keys and values are expected"),
        ("solvers: [bpr, {name: BPR, iterations: 5}]", "two solvers are called 'bpr'"),
        ("solvers: [{iterations: 5}]", "has no name"),
        ("solvers: [bpr]\n---\nsolvers: [ml]", "a second document"),
        ("solvers: [bpr]\n#" + "x" * 2**20, "larger than the limit"),
        ("solvers: " + "[" * 5000, "nesting"),
        (
            "solvers: [bpr]\nsignal: {kind: image, patch: none}\nsensing: masked-fourier",
            "these can: twf, altmin, onebit-gd, ml",
        ),
    ],
    ids=lambda value: value[:30],
)
def test_refused_as_a_whole(load, text, expected):
    with pytest.raises(InputError) as caught:
        load(text)
    assert expected in str(caught.value)


@pytest.mark.parametrize("repeat", ["[{0}, {0}, {0}, {0}, {0}]", "{{<<: [{0}, {0}, {0}, {0}]}}"])
def test_an_alias_bomb_is_refused(load, repeat):
    lines = [f"_a{i + 1}: &a{i + 1} {repeat.format(f'*a{i}')}" for i in range(30)]
    with pytest.raises(InputError, match="aliases expanded"):
        load("\n".join(["_a0: &a0 {k: v}", *lines, "solvers: [bpr]"]))


def test_the_task_count_is_refused_before_the_grid_is_built(load):
    many = list(range(1, 1001))
    with pytest.raises(InputError, match="20,000,000,000 tasks"):
        load(f"seed: {many}\nsolvers: [{{name: ml, starts: {many}, iterations: {many}}}]")


WORDS = [*CLEAN.replace(":", " ").split(), *"[]{}:,-&*!|>'\"?\n", "<<", "figures", "threshold", "~"]


@settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=300,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(st.integers(0, len(CLEAN)), st.integers(0, 12), st.lists(st.sampled_from(WORDS), max_size=4))
def test_a_mangled_config_loads_or_gets_a_located_message(load, start, length, words):
    try:
        experiment = load(CLEAN[:start] + " ".join(words) + CLEAN[start + length :])
    except InputError as error:
        assert "c.yaml" in str(error)
    else:
        assert load(experiment.filled_in).filled_in == experiment.filled_in
