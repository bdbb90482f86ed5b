"""Files to pulsars: events, the spacecraft orbit, par, tim, templates, ephemerides and clocks."""
