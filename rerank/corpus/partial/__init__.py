"""Reading only the part of a very large corpus that a run needs."""
