"""The guard against a fault of jaxlib 0.10.2, the last release for Python 3.11.

On a CPU it gives a matrix product and a sum or maximum over that product to the YNNPACK library as one kernel. Where
a row of the product is longer than 128 kB, the kernel can return wrong numbers (jax-ml/jax issue 39103). The guard
leaves YNNPACK only products on their own. It does nothing for any other release, and this module does not load JAX.
"""

import jaxlib

_FAULTY = jaxlib.__version__ == "0.10.2"
_OPTION = "xla_cpu_experimental_ynn_fusion_type"

# For the `compiler_options` of `jax.jit`, which JAX accepts only where no transformation encloses the call.
SAFE_OPTIONS: dict[str, str] = {_OPTION: "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT"} if _FAULTY else {}
# XLA's own choice, whatever the flags. The simulator's products have short rows, and with this its sums round alike
# in the command and in Python.
DEFAULT_OPTIONS = {_OPTION: "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT,LIBRARY_FUSION_TYPE_REDUCE"} if _FAULTY else {}


def safe_xla_flags(flags: str) -> str:
    """The variable `XLA_FLAGS` with the guard for a whole process, unless these `flags` make a choice of their own."""
    return f"{flags} --{_OPTION}=individual_dot".strip() if _FAULTY and _OPTION not in flags else flags
