"""One presolver a file: a function of an ExactModel under `@component("presolver", name, priority=...)`.

A new file is found by itself. A presolver must keep the optimal value whichever others are switched off. Its
`applies` is given the Stage of presolve, not the model.
"""
