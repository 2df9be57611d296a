"""Charging the coefficient error once its variables have bounds, and before any reduction relies on Q."""

from ...runtime.components import component
from ..form import Form
from .reduction import PresolveContext


@component("presolver", "coefficient_errors", required=True)
def apply(form: Form, given: PresolveContext) -> Form:
    return form.charged()
