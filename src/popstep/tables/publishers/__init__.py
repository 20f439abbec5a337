"""One reader for each publisher. Each returns None for a file that is not in its layout."""

from popstep.tables.publishers import eurostat, hfd, hmd, un, wpp

READERS = (hmd.read, hfd.read, un.read, wpp.read, eurostat.read)
