"""An ODE for a model that has no exact one, where its `approximate` asks for that.

In goes a traced model. Out comes another, in which each clock, number and wait that was named is a category that
ordinary events change, so that `expected/` runs it as it would any other. An infection within a group that was named
becomes one among everyone.

The modeller's functions are traced once, with symbols for a person's numbers, and it is those traces that are
rewritten. So both engines follow the same checked traces, and a rate can be averaged over a band as a formula.

Read `rewritten` first, and then `effects`.

    rewritten       the new model and its setup, and the way back to exact people
    scheme          what `approximate` asks for, checked
    scales          a clock's bands and a number's levels
    waits           a wait as a chain of stages
    effects         what an event, a trigger or an applied tree does to bands, levels and stages
    newcomers       the same for people who are sampled, born or listed in a table
    paths           following an exact trace for someone who is known only by band and level
    person          what a formula comes to for such a person, and the tracer that reuses the answer
    spreads         the mean of a formula over a band
    formulas        putting values in place of a person's numbers
"""
