"""Arrays, numerics, errors, tenors and compilation: what every other package may use."""

import time

IMPORTED_AT = time.time()  # before any other module of the package is read
