"""`python -m relia_jax` is the `relia` command."""

import sys

from relia_jax.cli import main

if __name__ == "__main__":
    sys.exit(main())
