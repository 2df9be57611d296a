"""The transformation `sdqp.relax`."""

from collections.abc import Callable
from typing import Any

from pyomo.common.modeling import unique_component_name
from pyomo.core import Block, Transformation, TransformationFactory
from pyomo.core.base.transformation import ReverseTransformationToken

from .errors import refusals_as_unsupported


def find_relaxation(model: Any) -> Any:
    blocks = model.component_objects(Block, descend_into=False) if hasattr(model, "component_objects") else ()
    return next((block for block in blocks if hasattr(block, "_sdqp_record")), None)


def get_relaxation(model: Any) -> Any:
    """The block that `sdqp.relax` added to the model."""
    block = find_relaxation(model)
    if block is None:
        raise ValueError("the model has no relaxation: apply TransformationFactory('sdqp.relax') first")
    return block


def read_model(model: Any, check_clock: Callable[[], None] = lambda: None) -> tuple[Any, Any]:
    """What was detected, and the relaxation's block if the model has an active one."""
    from .block import detect_through
    from .detect import detect

    block = find_relaxation(model)
    if block is None or not block.active:
        return detect(model, check_clock=check_clock), None
    return detect_through(model, block, check_clock), block


@TransformationFactory.register("sdqp.relax", doc="Rewrite a quadratic model as its semidefinite relaxation.")
class Relax(Transformation):
    """Adds the relaxation as a block, and deactivates the objective and the constraints that it replaces."""

    def _apply_to(self, model: Any, reverse: Any = None, **unknown: Any) -> Any:
        if unknown:
            raise ValueError(f"sdqp.relax takes only `reverse`, not {', '.join(unknown)}")
        if reverse is not None:
            return self._reverse(model, reverse)
        from .block import build_block
        from .detect import detect

        if find_relaxation(model) is not None:
            raise ValueError("sdqp.relax was already applied to this model: reverse it first")
        with refusals_as_unsupported():
            block = build_block(detect(model, sets_as_pairs=True))
        model.add_component(unique_component_name(model, "sdqp_relaxation"), block)
        for component in block._sdqp_record.originals:
            component.deactivate()
        return ReverseTransformationToken(Relax, model, None, {"block": block})

    def _reverse(self, model: Any, token: Any) -> None:
        if not isinstance(token, ReverseTransformationToken):
            raise ValueError("`reverse` must be the token that apply_to returned")
        token.check_token_valid(Relax, model, None)
        block = token.reverse_dict["block"]
        if find_relaxation(model) is not block:
            raise ValueError("this token was already used")
        for component in block._sdqp_record.originals:
            if component.parent_component() is not None:
                component.activate()
        model.del_component(block)
