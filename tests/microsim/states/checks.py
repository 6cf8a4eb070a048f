import pytest


def exact(study, **options):
    return study.run(point=True, engine="expected", **options)


def agree(study, wanted, *, rel=1e-6, people=20_000, draws=30, **options):
    """The last arm's ODE must give these outcomes, and its people must too, within 4.5 standard errors under 2%."""
    size = {} if "population" in options else {"people": people}
    simulated = study.run(point=True, draws=draws, **size, **options).summary.groupby("outcome").last()
    solved = exact(study, **options).summary.groupby("outcome").last()
    for name, value in wanted.items():
        assert solved.loc[name, "mean"] == pytest.approx(value, rel=rel, abs=1e-9), name
        error = simulated.loc[name, "mc_error"]
        assert simulated.loc[name, "mean"] == pytest.approx(value, abs=4.5 * error + 1e-9), name
        assert error <= 0.02 * abs(value) or value < 0.1, f"{name} is too noisy to fail"
