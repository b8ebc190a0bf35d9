"""The file formats. A reader returns None for a file that is not of its kind."""

from wcfs_sim._inputs.logs.formats import delimited, frames, sacct, swf

# Tried in order: binary before text, and the most particular first.
READERS = (frames.read_parquet, swf.read, sacct.read, delimited.read)
