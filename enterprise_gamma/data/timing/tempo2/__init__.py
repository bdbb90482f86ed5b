"""What tempo2 means by a par or tim file, where PINT would take it otherwise.

`rules` is the table that rewrites a par file in PINT's terms, and `toa_rules` and `sites` do the same for TOAs.
What no line of PINT's can say is left to `extension`, which adds the components of `delays` and `orbits`.
"""
