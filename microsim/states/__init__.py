"""State models in continuous time, and their two engines.

In goes a `StateModel` with a run's people, stages and arms. Out come the readings that outcomes asked for, by draw,
from the ODE (`expected/`) or from simulated people (`people/`). Read `model.py` first, and then `traced_model.py`,
which is all that either engine knows of a model.

From a declaration to what can happen:
    model           events, triggers and births, as a modeller writes them
    traced_model    each rate and effect is traced, and `path_effects` checks what it returns
    contacts        an infection's columns of mixing and layers of susceptibility
    group_effects   moves and visits
    schedules       the times of each schedule's rounds

Towards the ODE:
    no_ode          what it cannot follow, unless `approximation/` rewrites the model
    state_space     the states that people can reach, with `newborns`, `bounded_rates`, `trigger_chains`,
                    `propensity_curves` and `exact_age`
    phases          a state space with a span of time: one Advance or Apply stage

The stages before the observed period, which the ODE runs:
    checkpoints     what the stages of a run see: one stage after another, and readings between them
    starts          the people whom a run starts with
    positions       where the expected population stands, and how a stage moves it on
    readers         what `now` reads at a position

The observed period:
    engine          a model, set up for one run
    arms            each arm's phases
    observer        runs the arms with either engine

For both engines:
    measurements    the outputs and times that readings need, and the answers
    program         changing values, as instructions that kernels interpret
    timeline        the times at which an engine must stop
    failures        how a kernel reports what went wrong
"""
