"""Blur is paid for as soon as its variables have bounds, and before any reduction relies on the coefficients."""

from ..form import Form
from .reduction import Applied, Given


def apply(form: Form, given: Given) -> Applied:
    return Applied(form.charged())
