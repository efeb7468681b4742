"""Budget -> ARL -> limits.

`monitors.design` is both this package and its main function, so the package can be called.
"""

import sys
from types import ModuleType
from typing import Any

from monitors.design.limits import Design, design

__all__ = ["Design", "design"]


class _CallablePackage(ModuleType):
    __wrapped__ = staticmethod(design)  # lets a notebook show the signature

    def __call__(self, name: str, /, **options: Any) -> Design:
        return design(name, **options)


sys.modules[__name__].__class__ = _CallablePackage
