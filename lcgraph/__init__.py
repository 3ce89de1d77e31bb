"""Life-cycle graphs: declare stages and arcs, then compile, read and draw them.

Only the names in ``lcgraph.__all__`` are public. Each loads on first use.
"""

import lazy_loader as _lazy_loader

from lcgraph.support.former_modules import keep_importable as _keep_importable

__version__ = "0.2.0"

__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
_keep_importable()
