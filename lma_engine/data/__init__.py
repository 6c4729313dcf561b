"""Files to a clean table with geometry: formats, coordinates, ids and the formula."""

import os

# Arrow holds pandas's text. Its own allocator reserves 1 GB of address space at once, half of a 2 GB `ulimit -v`.
os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
