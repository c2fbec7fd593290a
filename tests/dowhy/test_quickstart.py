import runpy
from pathlib import Path

import pytest

QUICKSTART = Path(__file__).parents[2] / "examples" / "quickstart.py"


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_quickstart_agrees_with_the_textbook(capsys):
    pytest.importorskip("causaldata")
    main = runpy.run_path(str(QUICKSTART))["main"]
    estimate, refutations = main(simulations=3, n_chains=2, n_burnin=100, n_draws=100)
    assert estimate.value == pytest.approx(3.4, abs=0.4)
    assert estimate.get_confidence_intervals() == pytest.approx((2.4, 4.5), abs=0.5)
    expected = [0, estimate.value, estimate.value]
    assert [each.new_effect for each in refutations] == pytest.approx(expected, abs=0.7)
    assert "split_probability" in capsys.readouterr().out
