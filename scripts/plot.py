#!/usr/bin/env python3
"""Draw an output directory from a checkout. Installed, the same command is `lenstile-plot`."""

from checkout import require

require("numpy", "scipy", "astropy", "h5py", "matplotlib", "contourpy")

from lenstile.plot import main

if __name__ == "__main__":
    main()
