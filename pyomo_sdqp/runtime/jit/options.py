"""Numba's undocumented compiler options. Importing this fails if one of them has gone."""

from numba.core.cpu import CPUTargetOptions

NONALLOCATING = {"_nrt": False, "no_cfunc_wrapper": True}
SUBROUTINE = NONALLOCATING | {"no_cpython_wrapper": True, "forceinline": True}

for _name in SUBROUTINE:
    getattr(CPUTargetOptions, _name)
