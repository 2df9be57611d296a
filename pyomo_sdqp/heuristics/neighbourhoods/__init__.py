"""Large-neighbourhood search, for models with general integers, or with both discrete and continuous variables.

Each component of this folder searches a propagated box. It takes the ModelStructure, the box, a start, the value to
beat, a budget of work, random numbers and a clock. It returns a Found, whose point is checked and better, or None.
"""
