"""Pictures of points, a log-density and marks, drawn with matplotlib."""
