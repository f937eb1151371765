"""Where bursts are: symbol timing, the chirps' correlator, and the search for pilots."""
