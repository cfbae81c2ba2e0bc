"""A working Strawberry Fields, with `sf.Engine("sun")` registered.

SF programs enter, and samples and a `SunState` leave. The compiler hands each operation to the backend as it was
written, the backend multiplies them into one circuit, and `carry_over` keeps what a next program still needs of it.

>>> from sfsun.plugin import sf, Photon
>>> program = sf.Program(2)
>>> with program.context as q:
...     _ = Photon([1, 0]) | q[0]
...     _ = Photon([0.6, 0.8]) | q[1]
...     _ = sf.ops.BSgate() | (q[0], q[1])
>>> round(sf.Engine("sun").run(program).state.fock_prob([1, 1]), 12)
0.32
"""

from sfsun.plugin.compiler import IrrepState, Photon, sf
from sfsun.plugin.state import SunState

__all__ = ["IrrepState", "Photon", "SunState", "sf"]
