import pytest

from controllers.__main__ import main


def test_the_case_study_prints_the_reference_design_and_writes_its_figures(
    tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    main(["--runs", "50"])
    text = capsys.readouterr().out
    for expected in ("-0.2858, 0.491", "39.5448", "+x[0] 0.2860", "6 facets", "0.140", "Nominal"):
        assert expected in text
    assert "Gaussian, allocated steps 1 to 7: 19.99" in text
    names = {path.stem for path in (tmp_path / "case-study").glob("*.png")}
    assert names == {"phase_plane", "nominal", "tube", "violation"}


@pytest.mark.parametrize("arguments", [["--runs", "0"], ["--seed", "-1"], ["--out", __file__]])
def test_a_bad_option_is_named(arguments, capsys):
    with pytest.raises(SystemExit):
        main(arguments)
    assert arguments[0] in capsys.readouterr().err.splitlines()[-1]
