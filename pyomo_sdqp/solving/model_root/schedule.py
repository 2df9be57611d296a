"""The old place of the schedule for models."""

from ..schedule import suits_highs as suits_highs
