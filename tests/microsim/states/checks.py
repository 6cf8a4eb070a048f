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


def simulated(study, wanted, *, people=10_000, draws=30, **options):
    """The last arm's people must give these outcomes, within 4.5 standard errors that are under 2%."""
    size = {} if "population" in options else {"people": people}
    summary = study.run(point=True, draws=draws, threads=1, **size, **options).summary.groupby("outcome").last()
    for name, value in wanted.items():
        error = summary.loc[name, "mc_error"]
        assert summary.loc[name, "mean"] == pytest.approx(value, abs=4.5 * error + 1e-9), name
        assert error <= 0.02 * abs(value), f"{name} is too noisy to fail"


def certain(study, **options):
    """The last arm's outcomes, for people to whom nothing happens by chance."""
    size = {} if "population" in options else {"people": 3}
    return study.run(point=True, draws=1, **size, **options).summary.groupby("outcome")["mean"].last().to_dict()
