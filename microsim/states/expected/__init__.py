"""The `expected` engine for state models: the ODE that their events imply.

In go a `StateSpace`, a batch of draws, and the share of people in each state. Out come the shares at a later time or in
the steady state, and the outputs that a `MeasurementPlan` asks for. Read `terms.py` first.

From a state space to an ODE, once for a run:
    terms         each path of each event becomes terms: target row += value * source row
    system        the terms are packed into the record arrays of `tables`

Integrating it, for each batch:
    phase         one Advance or Apply stage: where to stop, and what was measured there
    integrator    Dormand-Prince steps from stop to stop
    equations     the derivative, from the tables
    instant       levels and rates at one time, without a step

Finding a steady state:
    steady        the search as a whole: guess the population's sums, find the state that they give, correct the guess
    frozen        with the time and the sums fixed, the terms are the rates of a Markov chain
    markov        the chain's stationary state, and whether it is the only one
    newton        the damped Newton step that corrects the guess

Besides:
    starting      the shares that a run starts with
    ages          birth cohorts, for models with exact ages
    reproduction  R0, in the population that `uninfected` finds
"""
