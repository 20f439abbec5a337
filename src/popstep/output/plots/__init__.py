"""The plots behind `popstep.plot`."""
