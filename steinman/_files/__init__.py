"""Reading users' files.

`formats` opens a file as a `Table`, `columns` chooses its columns and their convention (helped by
`recognition`, `order`, `sexagesimal` and `letters`), `rows` turns them into checked points block by
block, and `reader` gathers the blocks.
"""

from steinman._files.reader import read, read_groups

__all__ = ["read", "read_groups"]
