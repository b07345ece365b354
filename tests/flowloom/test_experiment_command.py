import pytest


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["timeout"], "unknown experiment 'timeout'; did you mean 'timeouts'?"),
        (["energy", "--out", "taken/below"], "taken is not a folder"),
    ],
)
def test_bad_input_is_explained_before_any_lab_starts(run, tmp_path, arguments, message):
    (tmp_path / "taken").touch()
    done = run("experiment", *arguments)
    assert (done.status, len(done.err.splitlines())) == (2, 1)
    assert message in done.err
    assert [path.name for path in tmp_path.iterdir()] == ["taken"]
