"""Users' files: `formats` opens one, `tables` finds its columns, `directions` makes points."""
