def means(study, **options):
    """The last arm's outcomes from the ODE at the point values, which must have reached its usual error."""
    results = study.run(point=True, engine="expected", **options)
    assert not [note for note in results.notes if "ODE" in note]
    return results.summary.groupby("outcome").last()["mean"].to_dict()


def by_draw(study, draws):
    """The parameters and the outcomes of a study with one arm."""
    results = study.run(engine="expected", draws=draws)
    return results.parameters, results.draws.pivot(index="draw", columns="outcome", values="value")
